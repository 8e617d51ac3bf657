//! Takes wires in and out, and finds the services that a route concerns.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    iter::Peekable,
    net::IpAddr,
    sync::Arc,
    time::Duration,
};

use vpws_bgp::{Attributes, Community, RouteKey};
use vpws_model::{
    Circuit, Finding, FlowLabel, Reason, ServiceIds, Wire, WireId,
    forwarding::{Change, Framing, Path, PortId, ServiceKey},
};
use vpws_types::{Encapsulation, Label, Role, RouteTarget};

use crate::{
    Edge, LabelPool, Limits, Now, Output, Timer,
    circuits::{self, Circuits},
    offer::own_flags,
    service::{Binding, Service},
};

const RETRY: Duration = Duration::from_secs(5);
const ROLES: [Role; 3] = [Role::Primary, Role::Backup, Role::Standby];

pub struct Running {
    pub wire: Arc<Wire>,
    pub ports: Vec<PortId>,
    pub tags_in_core: u8,
    /// For each of `ROLES`, shared by all the wire's routes.
    attributes: [Arc<Attributes>; 3],
    unfinished_jobs: usize,
}

impl Running {
    pub fn attributes(&self, role: Role) -> Arc<Attributes> {
        let [primary, backup, standby] = &self.attributes;
        Arc::clone(match role {
            Role::Primary | Role::Active => primary,
            Role::Backup => backup,
            Role::Standby => standby,
        })
    }

    pub fn is_programmed(&self) -> bool {
        self.unfinished_jobs == 0
    }
}

fn attributes(wire: &Wire, next_hop: IpAddr) -> [Arc<Attributes>; 3] {
    ROLES.map(|role| {
        let targets = wire.export_targets.iter().map(|&target| Community::from(target));
        let communities = targets.chain([wire.encapsulation.into(), own_flags(wire, role).into()]).collect();
        Arc::new(Attributes { next_hop, communities, srv6: false })
    })
}

/// The entries that one edit of a wire still has to write, and what follows when they are.
struct Job {
    changes: Peekable<Box<dyn Iterator<Item = Change>>>,
    new_services: Vec<ServiceKey>,
    old_ports: Vec<PortId>,
}

type Index = BTreeSet<(RouteTarget, u32, ServiceKey)>;

pub struct Wires {
    pub labels: LabelPool,
    pub running: BTreeMap<Label, Running>,
    /// Wires, or edits of running ones, that do not fit.
    pub refused: BTreeMap<WireId, (Arc<Wire>, Finding)>,
    limits: Limits,
    used: Limits,
    by_local_id: Index,
    by_remote_id: Index,
    route_owners: BTreeSet<(RouteKey, ServiceKey)>,
    /// A wire's jobs run in order, and the wires take turns, so that a huge one does not hold up a small one.
    jobs: BTreeMap<Label, VecDeque<Job>>,
    turns: VecDeque<Label>,
}

const FIRST_KEY: ServiceKey = ServiceKey { label: Label::MIN, vid: None };

fn find(index: &Index, target: RouteTarget, tag: u32) -> impl Iterator<Item = ServiceKey> {
    index
        .range((target, tag, FIRST_KEY)..)
        .take_while(move |entry| (entry.0, entry.1) == (target, tag))
        .map(|entry| entry.2)
}

fn demand(wire: Option<&Wire>) -> Limits {
    let signalled = |wire: &Wire| wire.circuits.iter().map(|circuit| u32::from(circuit.count())).sum();
    Limits {
        circuits: wire.map_or(0, circuits::size),
        services: wire.map_or(0, |wire| if wire.service_ids.is_some() { 1 } else { signalled(wire) }),
    }
}

impl Wires {
    pub fn new(limits: Limits, labels: LabelPool) -> Self {
        Self {
            labels,
            running: BTreeMap::new(),
            refused: BTreeMap::new(),
            limits,
            used: Limits { circuits: 0, services: 0 },
            by_local_id: Index::new(),
            by_remote_id: Index::new(),
            route_owners: BTreeSet::new(),
            jobs: BTreeMap::new(),
            turns: VecDeque::new(),
        }
    }

    pub fn get(&self, id: &WireId) -> Option<(Label, &Running)> {
        let label = self.labels.get(id)?;
        Some((label, self.running.get(&label)?))
    }

    pub fn advertising(&self, target: RouteTarget, tag: u32) -> impl Iterator<Item = ServiceKey> {
        find(&self.by_local_id, target, tag)
    }

    pub fn listening(&self, target: RouteTarget, tag: u32) -> impl Iterator<Item = ServiceKey> {
        find(&self.by_remote_id, target, tag)
    }

    /// The services to which such a route may be the far end's, or a sibling's.
    pub fn interested(&self, target: RouteTarget, tag: u32) -> impl Iterator<Item = ServiceKey> {
        self.listening(target, tag).chain(self.advertising(target, tag))
    }

    pub fn own_route(&mut self, route: RouteKey, service: ServiceKey) {
        self.route_owners.insert((route, service));
    }

    /// Returns another service that stands for the same route.
    pub fn disown_route(&mut self, route: RouteKey, service: ServiceKey) -> Option<ServiceKey> {
        self.route_owners.remove(&(route, service));
        self.route_owners.range((route, FIRST_KEY)..).next().filter(|(key, _)| *key == route).map(|(_, heir)| *heir)
    }

    /// What would be in use with `new` in the place of `old`.
    fn usage_with(&self, old: Option<&Wire>, new: Option<&Wire>) -> Result<Limits, Finding> {
        let (freed, wanted) = (demand(old), demand(new));
        let used = Limits {
            circuits: (self.used.circuits - freed.circuits).saturating_add(wanted.circuits),
            services: (self.used.services - freed.services).saturating_add(wanted.services),
        };
        for (what, value, used, limit) in [
            ("circuits", "agent.maxCircuits", used.circuits, self.limits.circuits),
            ("signalled services", "agent.maxServices", used.services, self.limits.services),
        ] {
            if used > limit {
                let message = format!(
                    "the node would have {used} {what}, and has room for {limit}: raise the chart value {value}"
                );
                return Err(Finding::new(Reason::LimitReached, message));
            }
        }
        Ok(used)
    }
}

fn ports_of(wire: &Wire) -> Vec<PortId> {
    wire.circuits.iter().map(|circuit| PortId::from(&circuit.port)).collect::<BTreeSet<_>>().into_iter().collect()
}

/// The services that these circuits of the wire make up.
fn bindings(label: Label, wire: &Wire, circuits: &[Circuit]) -> Vec<(ServiceKey, Binding)> {
    if let Some(ids) = wire.service_ids {
        let port = <[PortId; 1]>::try_from(ports_of(wire)).ok().map(|[port]| port);
        return vec![(ServiceKey { label, vid: None }, Binding { ids, port, disabled: false })];
    }
    let each = circuits.iter().flat_map(|circuit| {
        let port = Some(PortId::from(&circuit.port));
        let binding =
            move |vid| Binding { ids: ServiceIds { local: vid, remote: vid }, port, disabled: circuit.disabled };
        (0..circuit.count())
            .filter_map(|step| circuit.vid_at(step))
            .map(move |vid| (ServiceKey { label, vid: Some(vid) }, binding(vid)))
    });
    each.collect()
}

impl Edge {
    /// Adds or edits a wire. One that does not fit waits, and what ran before goes on running.
    pub fn put_wire(&mut self, wire: Arc<Wire>, now: Now) {
        self.wires.refused.remove(&wire.id);
        self.agenda.changed_wires.insert(wire.id.clone());
        let old = self.wires.get(&wire.id).map(|(_, running)| running.wire.clone());
        if old.as_ref() == Some(&wire) {
            return;
        }
        let exhausted =
            || Finding::new(Reason::LimitReached, "no label is free: widen the chart value agent.labelRange");
        let admitted = self.wires.usage_with(old.as_deref(), Some(&wire));
        match admitted
            .and_then(|used| Ok((used, self.wires.labels.claim(&wire.id, now.instant).ok_or_else(exhausted)?)))
        {
            Ok((used, (label, save))) => {
                self.wires.used = used;
                self.agenda.outputs.extend(save.map(Output::SaveLabels));
                self.replace_wire(label, Some(wire));
            }
            Err(why) => {
                if self.wires.refused.is_empty() {
                    self.agenda.timers.insert((now.instant + RETRY, Timer::RetryRefused));
                }
                self.wires.refused.insert(wire.id.clone(), (wire, why));
            }
        }
    }

    pub fn remove_wire(&mut self, id: &WireId, now: Now) {
        self.wires.refused.remove(id);
        if let Some((label, running)) = self.wires.get(id) {
            self.wires.used = self.wires.usage_with(Some(&running.wire), None).unwrap_or(self.wires.used);
            self.replace_wire(label, None);
            self.wires.labels.release(id, now.instant);
        }
    }

    pub fn label_of(&self, id: &WireId) -> Option<Label> {
        self.wires.get(id).map(|(label, _)| label)
    }

    /// The wire with this label, and for each far PE one service and path that lead there.
    pub fn far_paths(&self, label: Label) -> Option<(&Wire, Vec<(ServiceKey, Path)>)> {
        let mut by_pe = BTreeMap::new();
        for (key, service) in self.services_of(label) {
            for path in service.paths().iter().filter(|path| !path.sibling) {
                by_pe.entry(path.site.pe).or_insert((*key, *path));
            }
        }
        Some((&self.wires.running.get(&label)?.wire, by_pe.into_values().collect()))
    }

    pub(crate) fn services_of(&self, label: Label) -> impl Iterator<Item = (&ServiceKey, &Service)> {
        self.services.range(ServiceKey { label, vid: None }..).take_while(move |(key, _)| key.label == label)
    }

    pub(crate) fn touch_wire(&mut self, label: Label) {
        let keys: Vec<ServiceKey> = self.services_of(label).map(|(key, _)| *key).collect();
        self.agenda.services.extend(keys);
    }

    pub(crate) fn retry_refused(&mut self, now: Now) {
        for (wire, _) in std::mem::take(&mut self.wires.refused).into_values() {
            self.put_wire(wire, now);
        }
    }

    fn replace_wire(&mut self, label: Label, new: Option<Arc<Wire>>) {
        let previous = self.wires.running.remove(&label);
        let old = previous.as_ref().map(|running| &*running.wire);
        let (removed, added) =
            (Circuits::only_in(label, old, new.as_deref()), Circuits::only_in(label, new.as_deref(), old));
        let settings = |wire: &Wire| Wire { circuits: Vec::new(), ..wire.clone() };
        let only_circuits_differ = old.map(settings) == new.as_deref().map(settings);

        let mut bound = BTreeSet::new();
        if let Some(wire) = &new {
            let ports: BTreeSet<_> = wire.circuits.iter().map(|circuit| &circuit.port).collect();
            ports.into_iter().for_each(|port| self.port_mut(port).wires += 1);
            self.count_targets(wire, true);
        }
        let old_bindings = old
            .map(|wire| bindings(label, wire, if only_circuits_differ { removed.as_slice() } else { &wire.circuits }));
        for &(key, binding) in old_bindings.iter().flatten() {
            old.into_iter().for_each(|wire| self.index(key, binding, wire, false));
        }
        if let Some(wire) = &new {
            for (key, binding) in
                bindings(label, wire, if only_circuits_differ { added.as_slice() } else { &wire.circuits })
            {
                self.index(key, binding, wire, true);
                self.bind(key, binding);
                bound.insert(key);
            }
        }
        for &(key, binding) in old_bindings.iter().flatten() {
            let port = self.services.get(&key).filter(|_| bound.contains(&key)).map(|service| service.binding.port);
            if port != Some(binding.port) {
                self.forward_link_loss(key, binding, false);
            }
            if port.is_none() {
                self.remove_service(key);
            }
        }
        old.into_iter().for_each(|wire| self.count_targets(wire, false));
        if !only_circuits_differ {
            self.agenda.write(Change::Wire(label, new.as_ref().map(|wire| (wire.id.clone(), framing(wire)))));
        }

        let jobs = self.wires.jobs.entry(label).or_default();
        if jobs.is_empty() {
            self.wires.turns.push_back(label);
        }
        let old_ports = previous.map(|running| running.ports).unwrap_or_default();
        jobs.push_back(Job {
            changes: removed.replace_with(added).peekable(),
            new_services: bound.into_iter().collect(),
            old_ports,
        });
        if let Some(wire) = new {
            let (ports, tags_in_core) = (ports_of(&wire), circuits::tags_in_core(&wire));
            let attributes = attributes(&wire, self.identity.address);
            self.wires
                .running
                .insert(label, Running { wire, ports, tags_in_core, attributes, unfinished_jobs: jobs.len() });
        }
    }

    fn bind(&mut self, key: ServiceKey, binding: Binding) {
        let roles_held = self.inheritance.as_ref().is_some_and(|inheritance| inheritance.roles_held);
        let inherited = self.inheritance.as_mut().and_then(|inheritance| inheritance.services.remove(&key));
        self.services.entry(key).or_insert_with(|| Service::new(binding, inherited, roles_held)).binding = binding;
    }

    fn index(&mut self, key: ServiceKey, binding: Binding, wire: &Wire, present: bool) {
        fn set<T: Ord>(items: &mut BTreeSet<T>, item: T, present: bool) -> bool {
            if present { items.insert(item) } else { items.remove(&item) }
        }
        for &target in &wire.export_targets {
            set(&mut self.wires.by_local_id, (target, binding.ids.local.get(), key), present);
        }
        for &target in &wire.import_targets {
            set(&mut self.wires.by_remote_id, (target, binding.ids.remote.get(), key), present);
        }
        for id in binding.port.map_or_else(|| ports_of(wire), |port| vec![port]) {
            self.ports.get_mut(&id).map(|port| set(&mut port.services, key, present));
        }
    }

    fn count_targets(&mut self, wire: &Wire, used: bool) {
        wire.import_targets.iter().for_each(|&target| self.agenda.import(target.into(), used));
        for id in ports_of(wire) {
            let Some(port) = self.ports.get_mut(&id) else { continue };
            for &target in &wire.export_targets {
                if port.targets.count((target, wire.encapsulation), used) {
                    self.agenda.ports.insert(id);
                }
            }
        }
    }

    /// Takes one step of one wire's job. Returns whether there was any.
    pub(crate) fn work_off_backlog(&mut self) -> bool {
        let Some(label) = self.wires.turns.pop_front() else { return false };
        let jobs = self.wires.jobs.entry(label).or_default();
        if let Some(job) = jobs.front_mut() {
            self.agenda.outputs.extend(job.changes.by_ref().take(64).map(Output::Forwarding));
        }
        if let Some(job) = jobs.pop_front_if(|job| job.changes.peek().is_none()) {
            for id in job.old_ports {
                self.ports.entry(id).and_modify(|port| port.wires -= 1);
                self.agenda.ports.extend(self.ports.get(&id).filter(|port| port.wires == 0).map(|_| id));
            }
            // A new service is advertised only when all the wire's entries are in place.
            match jobs.back_mut() {
                Some(last) => last.new_services.extend(job.new_services),
                None => self.agenda.services.extend(job.new_services),
            }
            if let Some(running) = self.wires.running.get_mut(&label) {
                running.unfinished_jobs = jobs.len();
                self.agenda.changed_wires.insert(running.wire.id.clone());
            }
        }
        if jobs.is_empty() {
            self.wires.jobs.remove(&label);
        } else {
            self.wires.turns.push_back(label);
        }
        true
    }
}

fn framing(wire: &Wire) -> Framing {
    let mpls = wire.encapsulation != Encapsulation::Vxlan;
    Framing {
        encapsulation: wire.encapsulation,
        control_word: mpls && wire.control_word,
        flow_label: mpls && wire.flow_label != FlowLabel::Off,
        normalization: wire.normalization,
    }
}
