//! Link-cluster's gateway election (§3.2). A node with a link into another cluster is a gateway,
//! unless a higher gateway of its cluster, within two hops, connects all the same clusters.
//!
//! Each node's report lists itself and those of its neighbours that are gateways of its cluster. So
//! gateways know their rivals, and a head knows all its gateways.

use std::collections::{BTreeMap, BTreeSet};

use super::leader_of;
use super::reach::Length;
use super::two_hop::depth;
use crate::NodeId;
use crate::api::control::AdjacentLeader;
use crate::link::{Link, Links};
use crate::wire::{Admit, Assignment, Border, Extension, Extensions, Gateway};

/// Clusters that one gateway lists, and gateways in one report. In a plane there are far fewer.
const MAX_BORDERS: usize = 32;
const MAX_GATEWAYS: usize = 16;

/// The gateways that a node knows of, as a member of the cluster of `head`.
#[derive(Clone, Copy)]
pub(crate) struct Gateways<'a> {
    pub(crate) me: NodeId,
    pub(crate) head: Option<NodeId>,
    pub(crate) links: &'a Links,
}

impl<'a> Gateways<'a> {
    /// The node's best link into the cluster of `head`.
    pub(crate) fn crossing(self, head: NodeId, admit: Admit) -> Option<NodeId> {
        let is_into = |link: &&Link| leader_of(link) == Some(head) && link.is_admitted(admit);
        let into = self.links.usable().filter(is_into);
        into.min_by_key(|link| (!link.is_good(), depth(link))).map(|link| link.node())
    }

    /// The node as a gateway, whether it is elected or not.
    fn own(self) -> Gateway {
        let border = |link: &Link| {
            let head =
                leader_of(link).filter(|&head| Some(head) != self.head && head != self.me)?;
            Some(Border { head, hops: depth(link) + 1, poor: !link.is_good() })
        };
        let mut borders: Vec<Border> = self.links.usable().filter_map(border).collect();
        borders.sort_by_key(|border| (border.head, border.poor, border.hops));
        borders.dedup_by_key(|border| border.head);
        borders.truncate(MAX_BORDERS);
        Gateway { node: self.me, borders }
    }

    /// The cluster's other gateways within two hops, each with its hops.
    fn others(self) -> impl Iterator<Item = (&'a Gateway, u8)> {
        let is_mate = move |link: &&Link| self.head.is_some() && leader_of(link) == self.head;
        let mates = self.links.good().filter(is_mate);
        mates.flat_map(move |link| {
            let listed = link.report().extensions.all::<Gateway>().take(MAX_GATEWAYS);
            let others = listed.filter(move |gateway| gateway.node != self.me);
            others.map(|gateway| (gateway, if gateway.node == link.node() { 1 } else { 2 }))
        })
    }

    /// G.01 and G.02.
    pub(crate) fn is_elected(self) -> bool {
        let own = self.own().borders;
        let connects = |other: &Gateway, border: &Border| {
            other.borders.iter().any(|its| its.head == border.head && (border.poor || !its.poor))
        };
        let makes_redundant = |other: &Gateway| {
            other.node > self.me && own.iter().all(|border| connects(other, border))
        };
        self.head.is_some()
            && !own.is_empty()
            && !self.others().any(|(other, _)| makes_redundant(other))
    }

    /// What the node tells its neighbours.
    pub(crate) fn announce(self) -> impl Iterator<Item = Extension> {
        let beside = self.others().filter(|&(_, hops)| hops == 1).map(|(gateway, _)| Gateway {
            node: gateway.node,
            borders: gateway.borders.iter().take(MAX_BORDERS).copied().collect(),
        });
        let own = self.is_elected().then(|| self.own());
        // If they do not all fit, each adjacent cluster must still have one.
        let mut heads = BTreeSet::new();
        let (first, spare): (Vec<_>, Vec<_>) = own.into_iter().chain(beside).partition(|gateway| {
            let known = heads.len();
            heads.extend(gateway.borders.iter().map(|border| (border.head, border.poor)));
            heads.len() > known
        });
        first.into_iter().chain(spare).take(MAX_GATEWAYS).map(Extension::Gateway)
    }

    /// The gateway table: for each adjacent cluster, its gateways from the best.
    fn table(self) -> BTreeMap<NodeId, Vec<(Length, NodeId)>> {
        let (own, mut table) = (self.own(), BTreeMap::<_, Vec<_>>::new());
        for (gateway, hops) in self.others().chain([(&own, 0)]) {
            for border in gateway.borders.iter().filter(|border| Some(border.head) != self.head) {
                let length = Length { poor: border.poor, hops: hops + border.hops };
                table.entry(border.head).or_default().push((length, gateway.node));
            }
        }
        table.values_mut().for_each(|gateways| gateways.sort());
        table
    }

    /// The best gateway to each adjacent cluster, which may be this node. One that is `shunned` is
    /// taken only if there is no other.
    pub(crate) fn exits(self, admit: Admit, shunned: impl Fn(NodeId) -> bool) -> Vec<Assignment> {
        let best = |(leader, gateways): (NodeId, Vec<(Length, NodeId)>)| {
            let admitted = gateways.into_iter().filter(|way| admit == Admit::Usable || !way.0.poor);
            let (_, gateway) = admitted.min_by_key(|&(_, gateway)| shunned(gateway))?;
            Some(Assignment { gateway, leader })
        };
        self.table().into_iter().filter_map(best).collect()
    }

    pub(crate) fn status(self) -> Vec<AdjacentLeader> {
        let status = |(leader, ways): (NodeId, Vec<(Length, NodeId)>)| {
            let mut gateways = Vec::new();
            for &(_, gateway) in &ways {
                gateways.extend(Some(gateway).filter(|gateway| !gateways.contains(gateway)));
            }
            Some(AdjacentLeader { leader, hops: ways.first()?.0.hops, gateways })
        };
        self.table().into_iter().filter_map(status).collect()
    }
}
