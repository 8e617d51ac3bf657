//! One signalled service: its role on this PE, its paths, and its route.

use std::{
    net::IpAddr,
    time::{Duration, Instant},
};

use vpws_bgp::{LabelField, Route, RouteKey};
use vpws_model::{
    Finding, Reason, Remote, ServiceIds, Wire,
    forwarding::{self, Change, Gate, MAX_PATHS, Path, PortId, ServiceKey, Site, Usage},
};
use vpws_types::{Encapsulation, Esi, Redundancy, Role, RouteTarget, ServiceId};

use crate::{
    Edge, Now, Output, Timer, TunnelWatch,
    election::{self, Rival, Subject},
    far_end::{Asker, FarEnd},
    offer::Offer,
    port::{Phase, View},
    routes::Heard,
    segment::Election,
    wires::Running,
};

/// How long frames are still accepted from a PE that withdrew: some are on their way, and it may relay more.
const LINGER: Duration = Duration::from_secs(2);
const ETHERNET_HEADER: u32 = 14;

/// What configuration says of a service.
#[derive(Clone, Copy)]
pub struct Binding {
    pub ids: ServiceIds,
    /// Unset for a tunnel that gathers several single-homed ports.
    pub port: Option<PortId>,
    pub disabled: bool,
}

#[derive(Default, PartialEq)]
pub struct Outcome {
    pub remotes: Vec<Remote>,
    pub fault: Option<Finding>,
    pub alarms: Vec<Finding>,
}

pub struct Service {
    pub binding: Binding,
    pub role: Role,
    pub outcome: Outcome,
    pub forwarding: Option<forwarding::Service>,
    gate: Gate,
    route: Option<(RouteKey, Route)>,
    /// The sibling that shows P.
    leader: Option<Site>,
    /// Paths of an earlier agent whose routes have not come again yet.
    inherited: Vec<Path>,
    departed: Vec<(Path, Instant)>,
    uses: Uses,
}

/// What a service holds in [`crate::remote::Remotes`].
#[derive(Default)]
struct Uses {
    sites: Vec<Site>,
    watched: Vec<IpAddr>,
    tunnels: Vec<IpAddr>,
}

impl Service {
    pub fn new(binding: Binding, inherited: Option<(Gate, Vec<Path>)>, roles_held: bool) -> Self {
        let (gate, inherited) = inherited.unwrap_or((Gate::Closed, Vec::new()));
        let gate = if roles_held { gate } else { Gate::Closed };
        let (role, leader) = match gate {
            Gate::Open => (Role::Primary, None),
            Gate::BackupOf(leader) => (Role::Backup, leader),
            Gate::Closed => (Role::Standby, None),
        };
        let outcome = Outcome { fault: Some(Finding::new(Reason::Pending, "being programmed")), ..Outcome::default() };
        Self {
            binding,
            role,
            outcome,
            forwarding: None,
            gate,
            route: None,
            leader,
            inherited,
            departed: Vec::new(),
            uses: Uses::default(),
        }
    }

    pub fn follows(&self, pe: IpAddr) -> bool {
        self.leader.is_some_and(|site| site.pe == pe)
    }

    pub fn forget_inheritance(&mut self) -> bool {
        !std::mem::take(&mut self.inherited).is_empty()
    }

    pub fn paths(&self) -> &[Path] {
        self.forwarding.as_ref().map_or(&self.inherited, |forwarding| &forwarding.paths)
    }

    /// Adds the inherited and the lingering paths to those that routes give. Returns when the next one ends.
    fn complete(&mut self, paths: &mut Vec<Path>, all_active: bool, now: Instant) -> Option<Instant> {
        let same = |one: &Path, other: &Path| (one.site.pe, one.sibling) == (other.site.pe, other.sibling);
        let superseded = !all_active && paths.iter().any(|path| path.usage == Usage::Active);
        paths.retain(|path| !self.inherited.iter().any(|kept| same(path, kept)));
        paths.extend(self.inherited.iter().map(|&path| match path.usage {
            Usage::Active if superseded => Path { usage: Usage::Fallback, ..path },
            _ => path,
        }));
        let gone =
            self.paths().iter().filter(|old| !old.local && !self.departed.iter().any(|(path, _)| same(path, old)));
        let gone: Vec<_> = gone.map(|&old| (Path { usage: Usage::Listen, ..old }, now + LINGER)).collect();
        self.departed.extend(gone);
        self.departed.retain(|(old, until)| now < *until && !paths.iter().any(|path| same(path, old)));
        self.departed.shrink_to_fit();
        paths.sort_by_key(|path| path.usage);
        paths.extend(self.departed.iter().map(|(path, _)| *path));
        paths.truncate(MAX_PATHS);
        self.departed.iter().map(|(_, until)| *until).min()
    }
}

/// Everything that one look at a service finds.
struct Decision {
    far: FarEnd,
    siblings: Vec<Offer>,
    sites: Vec<Site>,
    esi: Esi,
    advertised: bool,
    local_fault: Option<Finding>,
}

impl Edge {
    pub(crate) fn evaluate_service(&mut self, key: ServiceKey, now: Now) {
        let Some(mut service) = self.services.remove(&key) else { return };
        let role = service.role;
        if let Some(decision) = self.decide(key, &mut service) {
            self.carry_out(key, &mut service, decision, role, now);
        }
        self.services.insert(key, service);
    }

    /// The view of the service's port. A tunnel over several ports is up while any is (RFC 9744 §5.2).
    fn view_of(&self, running: &Running, binding: Binding) -> Option<&View> {
        let ports = binding.port.as_ref().map_or(&running.ports[..], std::slice::from_ref);
        let views: Vec<&View> = ports.iter().map(|id| self.ports.get(id)?.view.as_ref()).collect::<Option<_>>()?;
        views.into_iter().min_by_key(|view| (view.phase != Phase::In, view.mtu))
    }

    /// Sets the service's role and gate. `None` while its entries or its link are still to come.
    fn decide(&self, key: ServiceKey, service: &mut Service) -> Option<Decision> {
        let running = self
            .wires
            .running
            .get(&key.label)
            .filter(|running| service.forwarding.is_some() || running.is_programmed())?;
        let (wire, binding) = (&running.wire, service.binding);
        let view = self.view_of(running, binding)?;
        let own_segment = |offer: &Offer| !view.esi.is_zero() && offer.site.esi == view.esi;

        let mut offers = self.offers(wire, view, &wire.import_targets, binding.ids.remote);
        offers.extend(self.local_offers(key, wire, view, binding.ids.remote));
        offers.retain(|offer| !own_segment(offer));
        let mut siblings = Vec::new();
        if !view.esi.is_zero() {
            siblings = self.offers(wire, view, &wire.export_targets, binding.ids.local);
            siblings.retain(own_segment);
        }
        let heard = |path: &Path| {
            let unannounced =
                view.election.as_ref().is_some_and(|election| election.unannounced.contains(&path.site.pe));
            let complete =
                |offer: &Offer| offer.absence.as_ref().is_none_or(|why| why.reason != Reason::NoSegmentRoute);
            let offers = if path.sibling { &siblings } else { &offers };
            offers.iter().any(|offer| offer.site.pe == path.site.pe && complete(offer))
                && !(path.sibling && unannounced)
        };
        let incumbent = service.paths().iter().find(|path| path.usage <= Usage::Fallback).map(|path| path.site);
        service.inherited.retain(|path| !heard(path));

        let largest_frame =
            wire.mtu.map_or(view.mtu, u32::from) + ETHERNET_HEADER + 4 * u32::from(running.tags_in_core);
        let asker = Asker { wire, label: key.label, incumbent, largest_frame };
        let mut far = self.choose_far_end(&asker, &offers);
        // The primary comes first: a relayed frame goes to the first live one.
        siblings.sort_by_key(|offer| offer.role);
        for sibling in siblings.iter().filter(|offer| offer.mismatch.is_none()) {
            let protects = sibling.role != Role::Standby && self.obstacle(&asker, sibling).is_none();
            far.paths.push(sibling.path(wire, if protects { Usage::Protect } else { Usage::Listen }, true));
        }

        let local_fault = match &view.phase {
            Phase::Out(why) => Some(why.clone()),
            _ if binding.disabled => Some(Finding::new(Reason::CircuitDown, "disabledOn names this node")),
            Phase::Waiting { .. } => Some(Finding::new(Reason::Electing, "waiting for the segment's other members")),
            Phase::In => None,
        };
        let leader =
            siblings.iter().find(|offer| offer.absence.is_none() && offer.role.forwards()).map(|offer| offer.site);
        let awaited = service.inherited.iter().any(|path| path.sibling);
        service.role = match &view.election {
            _ if local_fault.is_some() => Role::Standby,
            None => Role::Primary,
            Some(election) if election.mode == Redundancy::PortActive => view.role,
            // A member whose tunnels are dead steps back, but keeps its route so that BFD can recover (RFC 9744 §5.1).
            Some(_) if far.black_holed => Role::Standby,
            Some(election) if election.mode == Redundancy::AllActive => Role::Active,
            Some(_) if awaited => service.role,
            Some(election) => {
                let subject = Subject::Service(wire.election_input.unwrap_or(binding.ids.local.get()));
                self.single_active_role(election, view.esi, subject, service.role, &siblings)
            }
        };
        service.leader = if awaited { leader.or(service.leader) } else { leader };
        service.gate = match service.role {
            _ if view.mode() != Some(Redundancy::SingleActive) => Gate::Open,
            Role::Primary | Role::Active => Gate::Open,
            Role::Backup => Gate::BackupOf(service.leader),
            Role::Standby => Gate::Closed,
        };
        let sites = offers.iter().chain(&siblings).map(|offer| offer.site).chain(service.leader).collect();
        Some(Decision {
            far,
            siblings,
            sites,
            esi: view.esi,
            advertised: view.advertises() && !binding.disabled,
            local_fault,
        })
    }

    fn offers(&self, wire: &Wire, view: &View, targets: &[RouteTarget], id: ServiceId) -> Vec<Offer> {
        let mut routes: Vec<_> = self.routes.with_tag(targets, id.get()).collect();
        routes.sort_by_key(|&(rd, esi, _)| (rd, esi));
        routes.dedup_by_key(|&mut (rd, esi, _)| (rd, esi));
        routes.into_iter().map(|(_, esi, heard)| self.offer(wire, view.mtu, esi, heard)).collect()
    }

    /// A far end on this node is found just as a remote one is: by the route that it advertises.
    fn local_offers(&self, key: ServiceKey, wire: &Wire, view: &View, id: ServiceId) -> Vec<Offer> {
        let mut keys: Vec<_> =
            wire.import_targets.iter().flat_map(|&target| self.wires.advertising(target, id.get())).collect();
        keys.sort();
        keys.dedup();
        let offer = |other| match self.services.get(&other)?.route.clone()? {
            (RouteKey::AutoDiscovery { esi, .. }, route) => {
                Some(self.offer(wire, view.mtu, esi, &Heard { route, order: 0 }))
            }
            _ => None,
        };
        keys.into_iter().filter(|other| other.label != key.label).filter_map(offer).collect()
    }

    fn single_active_role(
        &self,
        election: &Election,
        esi: Esi,
        subject: Subject,
        current: Role,
        siblings: &[Offer],
    ) -> Role {
        let due = |pe| election.rivals.iter().any(|rival| rival.pe == pe && rival.due);
        let present = siblings.iter().filter(|offer| offer.absence.is_none());
        let rivals: Vec<Rival> =
            present.map(|offer| Rival { pe: offer.site.pe, role: offer.role, due: due(offer.site.pe) }).collect();
        let (own, mut ranked) = (self.identity.address, election.candidates.clone());
        if election.ac_influenced {
            ranked.retain(|candidate| candidate.pe == own || rivals.iter().any(|rival| rival.pe == candidate.pe));
        }
        election::rank(&mut ranked, election.algorithm, esi, subject);
        election::role(own, current, &ranked, &rivals)
    }

    fn carry_out(&mut self, key: ServiceKey, service: &mut Service, decision: Decision, old_role: Role, now: Now) {
        let Decision { mut far, siblings, mut sites, esi, advertised, local_fault } = decision;
        let Some(running) = self.wires.running.get(&key.label) else { return };
        let (wire, attributes) = (running.wire.clone(), running.attributes(service.role));

        let signalled: Vec<Path> = far.paths.iter().copied().filter(|path| !path.sibling && !path.local).collect();
        let expiry = service.complete(&mut far.paths, far.all_active, now.instant);
        self.agenda.timers.extend(expiry.map(|deadline| (deadline, Timer::Service(key))));
        let forwarding = forwarding::Service {
            encapsulation: wire.encapsulation,
            gate: service.gate,
            paths: far.paths,
            classes: wire.classes,
            bandwidth: wire.bandwidth,
        };
        let carrying = forwarding.paths.iter().find(|path| path.usage <= Usage::Fallback).copied();

        // Take what the new entry refers to, write it, and only then let go of what the old one did.
        sites.extend(forwarding.paths.iter().map(|path| path.site));
        let watched =
            sites.iter().filter(|site| !(esi.is_zero() && site.esi.is_zero()) && site.pe != self.identity.address);
        let watched = distinct(watched.map(|site| site.pe).collect());
        let tunnels = distinct(signalled.iter().filter(|_| wire.vccv.is_some()).map(|path| path.site.pe).collect());
        let uses = Uses { sites: distinct(sites), watched, tunnels };
        missing(&uses.sites, &service.uses.sites).for_each(|site| self.use_site(site, key));
        missing(&uses.watched, &service.uses.watched).for_each(|pe| self.watch(pe, true));
        for (pe, timers) in uses.tunnels.iter().flat_map(|pe| wire.vccv.map(|timers| (pe, timers))) {
            if let Some(&path) = signalled.iter().find(|path| path.site.pe == *pe) {
                let watch = TunnelWatch { timers, encapsulation: wire.encapsulation, path };
                self.watch_tunnel(key.label, watch, !service.uses.tunnels.contains(pe));
            }
        }
        if service.forwarding.as_ref() != Some(&forwarding) {
            self.agenda.write(Change::Service(key, Some(forwarding.clone())));
            service.forwarding = Some(forwarding);
        }
        self.release_uses(key, service, uses);

        let label = if wire.encapsulation == Encapsulation::Vxlan {
            LabelField::vni(key.label)
        } else {
            LabelField::mpls(key.label)
        };
        let route_key =
            RouteKey::AutoDiscovery { rd: wire.route_distinguisher, esi, tag: service.binding.ids.local.get() };
        self.advertise(key, service, advertised.then_some((route_key, Route { label, attributes })));
        self.forward_link_loss(key, service.binding, wire.link_loss_forwarding && carrying.is_none());

        let far_fault = match carrying {
            None => Some(far.fault.unwrap_or_else(|| no_route(&wire, service.binding.ids.remote))),
            Some(path) if !path.local && self.remotes.reach(path.site.pe).is_none() => {
                Some(Finding::new(Reason::Pending, format!("resolving the next hop to {}", path.site.pe)))
            }
            Some(_) => None,
        };
        if let Some(rival) = siblings
            .iter()
            .find(|offer| offer.absence.is_none() && offer.role.forwards())
            .filter(|_| service.role == Role::Primary)
        {
            far.alarms.push(rival.finding(Reason::TwoPrimaries, "also signals that it is primary"));
        }
        let outcome = Outcome { remotes: far.remotes, fault: local_fault.or(far_fault), alarms: far.alarms };
        if service.outcome != outcome || service.role != old_role || service.binding.port.is_none() {
            service.outcome = outcome;
            self.agenda.changed_wires.insert(wire.id.clone());
        }
    }

    fn release_uses(&mut self, key: ServiceKey, service: &mut Service, kept: Uses) {
        missing(&service.uses.tunnels, &kept.tunnels).for_each(|pe| self.release_tunnel(key.label, pe));
        missing(&service.uses.watched, &kept.watched).for_each(|pe| self.watch(pe, false));
        missing(&service.uses.sites, &kept.sites).for_each(|site| self.release_site(site, key));
        service.uses = kept;
    }

    fn advertise(&mut self, key: ServiceKey, service: &mut Service, route: Option<(RouteKey, Route)>) {
        if service.route == route {
            return;
        }
        let old = std::mem::replace(&mut service.route, route.clone());
        for (route_key, route) in old.iter().chain(&route) {
            if let RouteKey::AutoDiscovery { tag, .. } = *route_key {
                let readers = route.attributes.route_targets().flat_map(|target| self.wires.listening(target, tag));
                self.agenda.services.extend(readers.filter(|reader| *reader != key));
            }
        }
        // Two wires can stand for one route: both ends of a wire on one node, or a service ID that changes hands.
        if let Some((old_key, _)) =
            old.filter(|(old_key, _)| route.as_ref().is_none_or(|(new_key, _)| new_key != old_key))
        {
            let heir = self.wires.disown_route(old_key, key).and_then(|heir| self.services.get(&heir)?.route.clone());
            self.agenda.emit(Output::Route(old_key, heir.map(|(_, route)| route)));
        }
        if let Some((route_key, route)) = route {
            self.wires.own_route(route_key, key);
            self.agenda.emit(Output::Route(route_key, Some(route)));
        }
    }

    pub(crate) fn forward_link_loss(&mut self, key: ServiceKey, binding: Binding, far_end_down: bool) {
        let Some((id, port)) = binding.port.and_then(|id| Some((id, self.ports.get_mut(&id)?))) else { return };
        if far_end_down != (port.far_end_down == Some(key)) {
            port.far_end_down = far_end_down.then_some(key);
            self.agenda.ports.insert(id);
        }
    }

    pub(crate) fn remove_service(&mut self, key: ServiceKey) {
        let Some(mut service) = self.services.remove(&key) else { return };
        self.advertise(key, &mut service, None);
        self.agenda.write(Change::Service(key, None));
        self.release_uses(key, &mut service, Uses::default());
    }
}

fn no_route(wire: &Wire, id: ServiceId) -> Finding {
    let targets: Vec<String> = wire.import_targets.iter().map(RouteTarget::to_string).collect();
    Finding::new(
        Reason::NoRemoteRoute,
        format!("no route with service ID {id} and route target {}", targets.join(" or ")),
    )
}

fn distinct<T: Ord>(mut items: Vec<T>) -> Vec<T> {
    items.sort();
    items.dedup();
    items.shrink_to_fit();
    items
}

/// The items of `these` that `those` lacks.
fn missing<T: Copy + PartialEq>(these: &[T], those: &[T]) -> impl Iterator<Item = T> {
    these.iter().copied().filter(|item| !those.contains(item))
}
