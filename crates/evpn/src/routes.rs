//! Received EVPN routes, found by what a wire or a segment knows of them.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
};

use vpws_bgp::{MAX_ET, Route, RouteKey};
use vpws_types::{Esi, RouteDistinguisher, RouteTarget};

use crate::Edge;

#[derive(Clone, Debug)]
pub struct Heard {
    pub route: Route,
    /// Counts up with every route heard.
    pub order: u64,
}

impl Heard {
    pub fn pe(&self) -> IpAddr {
        self.route.attributes.next_hop
    }
}

const FIRST_RD: RouteDistinguisher = RouteDistinguisher([0; 8]);

#[derive(Default)]
pub struct RouteTable {
    per_evi: BTreeMap<(u32, RouteDistinguisher, Esi), Heard>,
    /// Many tenants use the same tag, so the target narrows the search.
    by_target: BTreeSet<(RouteTarget, u32, RouteDistinguisher, Esi)>,
    /// By ESI: per-ES routes, and type 4 routes with their originator.
    per_segment: BTreeMap<(Esi, RouteDistinguisher, Option<IpAddr>), Heard>,
    pub heard: u64,
}

impl RouteTable {
    /// The per-EVI routes with this tag and any of the targets. One with two of them comes twice.
    pub fn with_tag(
        &self,
        targets: &[RouteTarget],
        tag: u32,
    ) -> impl Iterator<Item = (RouteDistinguisher, Esi, &Heard)> {
        targets.iter().flat_map(move |&target| {
            let keys = self.by_target.range((target, tag, FIRST_RD, Esi::ZERO)..).copied();
            let keys = keys.take_while(move |key| (key.0, key.1) == (target, tag));
            keys.filter_map(move |(_, _, rd, esi)| Some((rd, esi, self.per_evi.get(&(tag, rd, esi))?)))
        })
    }

    fn of_segment(&self, esi: Esi) -> impl Iterator<Item = (Option<IpAddr>, &Heard)> {
        let routes = self.per_segment.range((esi, FIRST_RD, None)..).take_while(move |(key, _)| key.0 == esi);
        routes.map(|(key, heard)| (key.2, heard))
    }

    pub fn per_es(&self, esi: Esi) -> impl Iterator<Item = &Heard> {
        self.of_segment(esi).filter(|(originator, _)| originator.is_none()).map(|(_, heard)| heard)
    }

    pub fn type4(&self, esi: Esi) -> impl Iterator<Item = (IpAddr, &Heard)> {
        self.of_segment(esi).filter_map(|(originator, heard)| Some((originator?, heard)))
    }

    /// One PE's per-ES routes. Behind a border router, several PEs share a next hop (RFC 8365 §10.2.2).
    pub fn per_es_of(&self, esi: Esi, pe: IpAddr) -> impl Iterator<Item = &Heard> {
        self.per_es(esi).filter(move |heard| heard.pe() == pe)
    }
}

fn replace<K: Ord>(table: &mut BTreeMap<K, Heard>, key: K, heard: Option<Heard>) -> Option<Heard> {
    match heard {
        Some(heard) => table.insert(key, heard),
        None => table.remove(&key),
    }
}

impl Edge {
    /// The best received route for a key, or its withdrawal.
    pub fn set_route(&mut self, key: RouteKey, route: Option<Route>) {
        self.routes.heard += 1;
        let foreign = route.filter(|route| route.attributes.next_hop != self.identity.address);
        let new = foreign.map(|route| Heard { route, order: self.routes.heard });
        let (esi, rd, originator) = match key {
            RouteKey::AutoDiscovery { rd, esi, tag: MAX_ET } => (esi, rd, None),
            RouteKey::AutoDiscovery { rd, esi, tag } => return self.set_per_evi_route((tag, rd, esi), new),
            RouteKey::Segment { rd, esi, originator } => (esi, rd, Some(originator)),
            RouteKey::Labeled(_) => return,
        };
        let old = replace(&mut self.routes.per_segment, (esi, rd, originator), new.clone());
        if originator.is_none() {
            for heard in old.iter().chain(&new) {
                self.segment_route_changed(esi, heard.pe());
            }
        }
        self.agenda.ports.extend(self.ports.iter().filter(|(_, port)| port.esi() == esi).map(|(id, _)| id));
    }

    fn set_per_evi_route(&mut self, key @ (tag, rd, esi): (u32, RouteDistinguisher, Esi), new: Option<Heard>) {
        let attributes = new.as_ref().map(|heard| heard.route.attributes.clone());
        if let Some(old) = replace(&mut self.routes.per_evi, key, new) {
            for target in old.route.attributes.route_targets() {
                self.routes.by_target.remove(&(target, tag, rd, esi));
                self.agenda.services.extend(self.wires.interested(target, tag));
            }
        }
        for target in attributes.iter().flat_map(|attributes| attributes.route_targets()) {
            self.routes.by_target.insert((target, tag, rd, esi));
            self.agenda.services.extend(self.wires.interested(target, tag));
        }
    }
}
