//! Carries out what the EVPN core decides.

use std::time::{Duration, Instant};

use tracing::warn;
use vpws_evpn::Output;
use vpws_model::forwarding::Change;

use crate::{
    agent::{Agent, now},
    liveness::{Command, Event},
    store,
};

/// After this long the loop looks at its sockets again, however much work is left.
const TURN: Duration = Duration::from_millis(2);

impl Agent<'_> {
    /// Does one turn of work. Returns whether none is left.
    pub async fn work(&mut self) -> bool {
        let (began, mut drained) = (now(), false);
        'turn: while began.instant.elapsed() < TURN {
            for _ in 0..16 {
                let Some(output) = self.edge.poll(began) else {
                    drained = true;
                    break 'turn;
                };
                self.carry_out(output);
            }
        }
        // Routes leave before the slow work on links begins.
        self.speaker.flush();
        self.apply_watches();
        let ports_done = self.tend_ports(Instant::now() + TURN).await;
        let hops_done = self.tend_hops().await;
        self.tend_pings();
        drained && ports_done && hops_done
    }

    fn carry_out(&mut self, output: Output) {
        match output {
            Output::Forwarding(change) => self.write(change),
            Output::Route(key, Some(route)) => self.speaker.announce(key, route),
            Output::Route(key, None) => self.speaker.withdraw(&key),
            Output::Import(target, wanted) => self.speaker.set_imported(target, wanted),
            Output::Attach(port, wanted) => self.attach_port(port, wanted),
            Output::Resolve(pe, wanted) => self.track_pe(pe, wanted),
            Output::Watch(pe, wanted) => self.peering.watch(pe, wanted),
            Output::WatchTunnel(label, pe, watch) => {
                let tables = &mut self.datapath.tables;
                let session = watch
                    .and_then(|watch| Some((watch.timers, tables.oam_path(watch.encapsulation, &watch.path).ok()?)));
                self.monitor.send(Command::Tunnel(label, pe, session));
            }
            Output::SaveLabels(saved) => {
                if let Err(error) = self.store.save_now(store::NEXT_LABEL, saved.next) {
                    warn!("cannot save the label cursor: {error:#}");
                }
            }
        }
    }

    fn write(&mut self, change: Change) {
        if let Change::Port(id, Some(gate)) = change
            && gate.held_down != self.datapath.tables.is_held_down(id)
        {
            self.ports.holds.insert(id);
        }
        let outcome = self.datapath.tables.apply(&change);
        self.failures.note(change, outcome);
    }

    pub fn handle_liveness(&mut self, event: Event) {
        match event {
            Event::Peer(address, liveness) => self.set_liveness(address, liveness),
            Event::Tunnel(label, pe, failed) => self.edge.set_tunnel_failed(label, pe, failed),
            Event::Probe(label, message) => self.handle_probe(label, &message),
            Event::Pulse => {
                self.monitor.beat();
                self.failures.for_retry().into_iter().for_each(|change| self.write(change));
            }
            Event::LeaseLapsed => {
                warn!("the agent stalled for longer than its lease, and gives up its single-active roles");
                self.edge.rejoin();
                self.lease_armed = false;
            }
        }
    }
}
