# Tests of the chart's alert rules, for `promtool test rules`.
rule_files: [../charts/kube-vpws/files/alerts.yaml]
evaluation_interval: 1m
tests:
  - name: a healthy cluster raises nothing
    interval: 1m
    input_series:
      - {series: 'vpws_controller_services{kind="VpwsService",state="Down"}', values: 0 1 0+0x20}
      - {series: vpws_controller_leader, values: 1+0x22}
      - {series: 'vpws_bgp_session_up{node="pe1",peer="rr1"}', values: 1 0 1+0x20}
      - {series: 'vpws_failovers_total{node="pe1"}', values: 0 4000+0x21}
      - {series: 'vpws_drops_total{node="pe1",reason="unmatched"}', values: 0+100x22}
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 3m, exp_samples: []}
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 20m, exp_samples: []}
  - name: each fault raises its alert
    interval: 1m
    input_series:
      - {series: 'vpws_controller_services{kind="VpwsService",state="Down"}', values: 2+0x20}
      - {series: 'vpws_controller_services{kind="FxcGroup",state="Unknown"}', values: 1+0x20}
      - {series: vpws_controller_leader, values: 0+0x20}
      - {series: 'vpws_bgp_session_up{node="pe1",peer="rr1"}', values: 0+0x20}
      - {series: 'vpws_failovers_total{node="pe1"}', values: 0+1x20}
      - {series: 'vpws_drops_total{node="pe1",reason="too_big_for_core"}', values: 0+5x20}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="VpwsServicesDown"}', value: 1}
          - {labels: '{alertname="VpwsServicesDegraded"}', value: 1}
          - {labels: '{alertname="VpwsNoLeader"}', value: 1}
          - {labels: '{alertname="VpwsBgpSessionDown"}', value: 1}
          - {labels: '{alertname="VpwsFailingOverOften"}', value: 1}
          - {labels: '{alertname="VpwsFramesTooBig"}', value: 1}
    alert_rule_test:
      - alertname: VpwsBgpSessionDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, node: pe1, peer: rr1}
            exp_annotations: {summary: pe1 has no session with rr1. Run kubectl vpws peers.}
