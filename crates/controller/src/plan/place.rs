//! Places one spec on nodes: takes its claims, and builds a wire for each end on each node.

use std::{collections::BTreeMap, ops::RangeInclusive};

use vpws_api::{RouteTargets, names::DEFAULT_INSTANCE};
use vpws_model::{Bandwidth, Circuit, Finding, FlowLabel, PortName, Reason, ServiceIds, Wire, WireId};
use vpws_types::{Asn, Encapsulation, RouteDistinguisher, RouteTarget, ServiceId};

use super::{
    Key, Plan, Spec,
    admit::{self, END_NAMES, Leg, Side},
    claims::{Claim, Domain},
    instances::InForce,
    services::{Allocation, Dependency},
};

#[derive(Default)]
pub struct Placement {
    pub ends: [PlacedEnd; 2],
    pub encapsulation: Option<Encapsulation>,
    pub allocation: Allocation,
    pub claims: Vec<Claim>,
    pub dependencies: Vec<Dependency>,
    pub problems: Vec<Finding>,
    pub pod_ports: Vec<PortName>,
    /// By node. They move on to the slices.
    pub wires: Vec<(String, Wire)>,
}

#[derive(Default)]
pub struct PlacedEnd {
    pub id: Option<ServiceId>,
    pub nodes: Vec<String>,
}

/// Enough to show; a group can have thousands.
const MOST_PROBLEMS: usize = 8;

impl Placement {
    pub fn shrink(&mut self) {
        self.problems.sort_by_key(|problem| problem.reason);
        self.problems.truncate(MOST_PROBLEMS);
        self.claims.shrink_to_fit();
        self.dependencies.shrink_to_fit();
    }

    fn depend(&mut self, on: Dependency) {
        if !self.dependencies.contains(&on) {
            self.dependencies.push(on);
        }
    }
}

pub fn wire_id(uid: &str, end: usize) -> WireId {
    format!("{uid}/{}", END_NAMES[end]).into()
}

/// Where a leg attaches.
struct Ports {
    port: PortName,
    nodes: Vec<String>,
    multihomed: bool,
}

/// One side's circuits by node, and the tightest cap on its bandwidth.
#[derive(Default)]
struct Gathered {
    circuits: BTreeMap<String, Vec<Circuit>>,
    cap: Option<Bandwidth>,
    first: Option<Ports>,
    multihomed: Vec<(PortName, Option<RangeInclusive<ServiceId>>)>,
}

fn held_by(holder: &Key, claimant: &Key) -> String {
    match holder {
        _ if holder == claimant => "overlaps another circuit of this resource".into(),
        _ if holder.namespace == claimant.namespace => format!("is held by {:?} {}", holder.kind, holder.name),
        _ => "is held by a service of another namespace".into(),
    }
}

fn tighter(one: Option<Bandwidth>, other: Option<Bandwidth>) -> Option<Bandwidth> {
    one.into_iter().chain(other).min()
}

impl Plan {
    /// Places what can be placed, and lists the problems with the rest.
    pub(super) fn place(
        &mut self,
        key: &Key,
        uid: &str,
        spec: &Spec,
        allocation: Allocation,
        held: &[PortName],
    ) -> Placement {
        let mut placement = Placement { allocation, ..Placement::default() };
        if let Err(problem) = self.try_place(key, uid, spec, held, &mut placement) {
            placement.problems.push(problem);
        }
        placement
    }

    fn try_place(
        &mut self,
        key: &Key,
        uid: &str,
        spec: &Spec,
        held: &[PortName],
        placement: &mut Placement,
    ) -> Result<(), Finding> {
        let (sides, options) = (spec.sides(), spec.options());
        let name = options.instance.as_deref().unwrap_or(DEFAULT_INSTANCE);
        placement.depend(Dependency::Instance(name.to_owned()));
        let instance = self.instances.all.get(name).and_then(|instance| instance.in_force.clone());
        let instance = instance
            .ok_or_else(|| Finding::new(Reason::InstanceNotFound, format!("no EvpnInstance {name} is in force")))?;
        placement.encapsulation = Some(instance.spec.encapsulation);
        if matches!(spec, Spec::Fxc(_)) {
            admit::check_normalized_vids(&sides)?;
        }

        let external = sides.iter().any(|side| side.external);
        let vids = |side: &Side| side.legs.iter().filter_map(Leg::vids).collect::<Vec<_>>();
        let given: Vec<_> = match spec.is_vlan_signaled() {
            true => sides.iter().filter(|_| external).flat_map(vids).collect(),
            false => sides.iter().filter_map(|side| side.id).map(|id| id..=id).collect(),
        };
        let cap = admit::may_use_instance(&instance.spec, &key.namespace, external, &given)
            .map_err(|why| Finding::new(Reason::NotAllowed, format!("EvpnInstance {name} {why}")))?;
        let targets = self.take_ids(key, spec, &sides, &instance, placement)?;
        let template = template(spec, &instance, targets, external)?;

        let mut far_multihomed = Vec::new();
        for (end, side) in sides.iter().enumerate() {
            let mut gathered = Gathered { cap, ..Gathered::default() };
            for leg in &side.legs {
                let placed = self.ports_of(key, leg, held, placement).and_then(|ports| {
                    check_shape(spec, leg, &ports, gathered.first.as_ref(), &far_multihomed)?;
                    self.place_leg(key, leg, ports, &mut gathered, placement)
                });
                placement.problems.extend(placed.err());
            }
            far_multihomed = gathered.multihomed;
            let ids = placement.ends[end]
                .id
                .zip(placement.ends[1 - end].id)
                .map(|(local, remote)| ServiceIds { local, remote });
            for (node, circuits) in gathered.circuits {
                placement.depend(Dependency::Node(node.clone()));
                let Some(route_distinguisher) = self.distinguisher(
                    &node,
                    &instance,
                    placement.allocation.group.filter(|_| spec.is_vlan_signaled() && !external),
                ) else {
                    let message = format!("{}: no node {node} with an address", END_NAMES[end]);
                    placement.problems.push(Finding::new(Reason::NodeNotFound, message));
                    continue;
                };
                let bandwidth = tighter(options.bandwidth, gathered.cap);
                let wire = Wire {
                    id: wire_id(uid, end),
                    route_distinguisher,
                    service_ids: ids,
                    circuits,
                    bandwidth,
                    ..template.clone()
                };
                placement.ends[end].nodes.push(node.clone());
                placement.wires.push((node, wire));
            }
        }
        Ok(())
    }

    /// Allocates the IDs that nobody gave, and claims all of them under each route target.
    fn take_ids(
        &mut self,
        key: &Key,
        spec: &Spec,
        sides: &[Side; 2],
        instance: &InForce,
        placement: &mut Placement,
    ) -> Result<RouteTargets, Finding> {
        let mut targets = instance.targets.clone();
        if spec.is_vlan_signaled() && sides.iter().all(|side| !side.external) {
            let target = self.private_target(&mut placement.allocation)?;
            targets = RouteTargets { import: vec![target], export: vec![target] };
        }
        let mut every_target = [&targets.import[..], &targets.export[..]].concat();
        every_target.sort();
        every_target.dedup();

        let mut ids: Vec<RangeInclusive<ServiceId>> = Vec::new();
        if spec.is_vlan_signaled() {
            ids.extend(
                sides.iter().find(|side| !side.external).into_iter().flat_map(|side| &side.legs).filter_map(Leg::vids),
            );
        } else {
            for (end, side) in sides.iter().enumerate() {
                let id =
                    side.id.or(placement.allocation.ids[end]).unwrap_or_else(|| self.allocate_id(key, &every_target));
                placement.allocation.ids[end] = placement.allocation.ids[end].or(side.id.is_none().then_some(id));
                placement.ends[end].id = Some(id);
                ids.push(id..=id);
            }
            ids.dedup();
        }
        for ids in ids {
            let claims: Vec<Claim> = every_target.iter().map(|&target| Claim::ids(target, &ids)).collect();
            if let Err((domain, holder)) = self.claims.take(&claims, key) {
                let under = if let Domain::Ids(target) = domain {
                    format!(" under route target {target}")
                } else {
                    String::new()
                };
                let which = if ids.start() == ids.end() {
                    format!("service ID {}", ids.start())
                } else {
                    format!("a service ID in {}-{}", ids.start(), ids.end())
                };
                placement.depend(Dependency::Claims(domain));
                return Err(Finding::new(Reason::Conflict, format!("{which}{under} {}", held_by(&holder, key))));
            }
            placement.claims.extend(claims);
        }
        Ok(targets)
    }

    fn allocate_id(&mut self, key: &Key, targets: &[RouteTarget]) -> ServiceId {
        let first = self.settings.first_service_id;
        loop {
            let id = self.services.next_id;
            self.services.next_id = id.step(1).unwrap_or(first);
            let claimed =
                || targets.iter().any(|&target| self.claims.holder(&Claim::ids(target, &(id..=id)), key).is_some());
            if !self.services.allocated_ids.contains(&id) && !claimed() {
                return id;
            }
        }
    }

    /// A route target of the group's own, so that every tenant can use VID 1.
    fn private_target(&self, allocation: &mut Allocation) -> Result<RouteTarget, Finding> {
        let groups = &self.services.allocated_groups;
        let after_last = || groups.last().map_or(Some(1), |last| last.checked_add(1));
        let group =
            allocation.group.or_else(after_last).or_else(|| (1..=u16::MAX).find(|group| !groups.contains(group)));
        let exhausted = || {
            Finding::new(Reason::Invalid, "a cluster can have at most 65535 VlanSignaled groups with no external side")
        };
        let group = *allocation.group.insert(group.ok_or_else(exhausted)?);
        let number = self.settings.first_service_id.get().wrapping_add(group.into());
        RouteTarget::new(self.settings.asn, number)
            .or_else(|_| RouteTarget::new(Asn::TRANS, number))
            .map_err(|_| exhausted())
    }

    fn distinguisher(&self, node: &str, instance: &InForce, group: Option<u16>) -> Option<RouteDistinguisher> {
        let router_id = self.nodes.identities.get(node)?.router_id;
        Some(match (group, instance.spec.route_distinguishers.get(node)) {
            // EVIs use up the numbers of type 1, so a group's own has the router ID in a type 2.
            (Some(group), _) => format!("{}:{group}", router_id.to_bits()).parse().ok()?,
            (None, Some(explicit)) => *explicit,
            (None, None) => RouteDistinguisher::new(router_id, instance.spec.evi.get()),
        })
    }

    fn ports_of(&self, key: &Key, leg: &Leg, held: &[PortName], placement: &mut Placement) -> Result<Ports, Finding> {
        if let Some(wanted) = &leg.attachment.pod {
            placement.depend(Dependency::Pod(key.namespace.to_string(), wanted.name.clone()));
            let (found, problem) = self.pods.find(&key.namespace, wanted, held);
            let problem = problem.map(|problem| leg.problem(problem.reason, problem.message));
            let Some(found) = found else {
                return Err(problem.unwrap_or_else(|| leg.problem(Reason::PodNotFound, "no pod")));
            };
            placement.problems.extend(problem);
            placement.pod_ports.push(found.port.clone());
            return Ok(Ports { port: found.port, nodes: vec![found.node], multihomed: false });
        }
        let name = leg.circuit.port.as_str();
        placement.depend(Dependency::Segment(name.to_owned()));
        let spec = self.segments.all.get(name).and_then(|segment| segment.accepted.as_ref());
        let spec =
            spec.ok_or_else(|| leg.problem(Reason::SegmentNotFound, format!("no EthernetSegment {name} is in force")))?;
        let nodes = spec.members.iter().map(|member| member.node.clone()).collect();
        Ok(Ports { port: leg.circuit.port.clone(), nodes, multihomed: spec.redundancy.is_some() })
    }

    fn place_leg(
        &mut self,
        key: &Key,
        leg: &Leg,
        ports: Ports,
        gathered: &mut Gathered,
        placement: &mut Placement,
    ) -> Result<(), Finding> {
        let segment = self.segments.all.get(ports.port.as_str()).and_then(|segment| segment.accepted.as_ref());
        let (mut circuits, mut claims, mut cap) = (Vec::new(), Vec::new(), None);
        for node in &ports.nodes {
            let mut circuit =
                Circuit { port: ports.port.clone(), disabled: leg.disabled_on.contains(node), ..leg.circuit.clone() };
            circuit.frames.vlan = leg.attachment.vlan_by_node.get(node).copied().or(circuit.frames.vlan);
            if circuit.match_at(circuit.count().saturating_sub(1)).is_none() {
                return Err(leg.problem(Reason::Invalid, format!("on {node} the range runs past VLAN 4094")));
            }
            let permission = segment.map_or(Ok(None), |spec| admit::may_use_segment(spec, &key.namespace, &circuit));
            cap = tighter(cap, permission.map_err(|why| leg.problem(Reason::NotAllowed, why))?);
            claims.extend(Claim::of_circuit(node, &circuit));
            circuits.push((node.clone(), circuit));
        }
        if let Err((domain, holder)) = self.claims.take(&claims, key) {
            placement.depend(Dependency::Claims(domain));
            return Err(leg.problem(Reason::Conflict, format!("the match {}", held_by(&holder, key))));
        }
        placement.claims.append(&mut claims);
        circuits.into_iter().for_each(|(node, circuit)| gathered.circuits.entry(node).or_default().push(circuit));
        gathered.cap = tighter(gathered.cap, cap);
        gathered.multihomed.extend(ports.multihomed.then(|| (ports.port.clone(), leg.vids())));
        gathered.first.get_or_insert(ports);
        Ok(())
    }
}

/// Whether a leg can share a tunnel with the side's `first`, and face the other side's multihomed legs.
fn check_shape(
    spec: &Spec,
    leg: &Leg,
    ports: &Ports,
    first: Option<&Ports>,
    far: &[(PortName, Option<RangeInclusive<ServiceId>>)],
) -> Result<(), Finding> {
    let fits = |first: &Ports| {
        first.port == ports.port || (!first.multihomed && !ports.multihomed && first.nodes == ports.nodes)
    };
    if !spec.is_vlan_signaled() && !first.is_none_or(fits) {
        let rule = "in Default mode a side is single-homed ports of one node, or exactly one multihomed segment; use another group, or VlanSignaled";
        return Err(leg.problem(Reason::Invalid, rule));
    }
    let meets = |theirs: &Option<RangeInclusive<ServiceId>>| match (leg.vids(), theirs) {
        (Some(ours), Some(theirs)) if spec.is_vlan_signaled() => {
            ours.start() <= theirs.end() && theirs.start() <= ours.end()
        }
        _ => true,
    };
    if far.iter().any(|(port, vids)| *port == ports.port && meets(vids)) {
        return Err(leg.problem(
            Reason::Invalid,
            "both ends are on one multihomed segment, where signalling cannot tell a far end from a backup",
        ));
    }
    Ok(())
}

/// A wire with everything that is the same on every node.
fn template(spec: &Spec, instance: &InForce, targets: RouteTargets, external: bool) -> Result<Wire, Finding> {
    let (options, encapsulation) = (spec.options(), instance.spec.encapsulation);
    let mpls = encapsulation != Encapsulation::Vxlan;
    if !mpls && (options.control_word == Some(true) || options.flow_label) {
        return Err(Finding::new(
            Reason::Invalid,
            "controlWord and flowLabel need MPLS, and the instance's encapsulation is Vxlan",
        ));
    }
    if instance.spec.entropy_label && options.control_word == Some(true) {
        return Err(Finding::new(
            Reason::Invalid,
            "controlWord cannot go with the instance's entropyLabel (RFC 8214 section 3.1)",
        ));
    }
    Ok(Wire {
        id: "".into(),
        encapsulation,
        route_distinguisher: RouteDistinguisher([0; 8]),
        import_targets: targets.import,
        export_targets: targets.export,
        service_ids: None,
        normalization: if let Spec::Fxc(spec) = spec { Some(spec.normalization) } else { None },
        circuits: Vec::new(),
        mtu: options.mtu,
        signaled_mtu: options.signaled_mtu.or(options.mtu).unwrap_or(0),
        ignore_mtu_mismatch: options.ignore_mtu_mismatch,
        control_word: options.control_word.unwrap_or(mpls && !external && !instance.spec.entropy_label),
        flow_label: match (options.flow_label, options.static_flow_label) {
            (false, _) => FlowLabel::Off,
            (true, false) => FlowLabel::Signaled,
            (true, true) => FlowLabel::Static,
        },
        entropy_label: instance.spec.entropy_label,
        election_input: options.election_input,
        link_loss_forwarding: matches!(spec, Spec::Vpws(spec) if spec.link_loss_forwarding),
        vccv: options.vccv,
        bandwidth: None,
        classes: instance.spec.classes.unwrap_or_default(),
    })
}
