//! Who leads, and how leaders reach each other. Nodes learn both from the claims in their
//! neighbours' reports, and send no other messages for it.

mod lcc;
mod overlay;
mod reach;

pub(crate) use self::lcc::Lcc;
pub(crate) use self::overlay::Overlay;
use crate::control::{ClusterStatus, Role};
use crate::env::Env;
use crate::link::{Link, Links};
use crate::wire::{Claim, Extension};
use crate::{Energy, Event, NodeId};

/// This node's place among the clusters, whichever rule elects the leaders.
#[derive(Default)]
pub(crate) struct Membership {
    leader: Option<NodeId>,
    role: Role,
}

impl Membership {
    pub(crate) fn leader(&self) -> Option<NodeId> {
        self.leader
    }

    pub(crate) fn leads(&self) -> bool {
        self.role == Role::Leader
    }

    /// Follows `leader`, which may be this node, and tells the neighbours.
    pub(crate) fn follow(
        &mut self,
        env: &mut Env,
        links: &mut Links,
        leader: Option<NodeId>,
        energy: Energy,
    ) {
        let leads = leader == Some(env.me.node);
        let reach = if leads { Vec::new() } else { reach::to_claim(env.me.node, links) };
        let role = match leader {
            None => Role::None,
            Some(_) if leads => Role::Leader,
            Some(own) if reach.iter().any(|other| other.leader != own) => Role::Gateway,
            Some(_) => Role::Member,
        };
        if (role, leader) != (self.role, self.leader) {
            env.tell(Event::RoleChanged { role, leader });
        }
        *self = Self { leader, role };
        links.set_extensions(env, vec![Extension::Claim(Claim { leader, energy, reach })]);
    }

    pub(crate) fn status(&self, env: &Env, links: &Links) -> ClusterStatus {
        let members = links.usable().filter(|link| self.leads() && leader_of(link) == self.leader);
        let mut adjacent = reach::adjacent(env.me.node, links);
        adjacent.retain(|other| Some(other.leader) != self.leader);
        ClusterStatus {
            role: self.role,
            leader: self.leader,
            level: self.leads().into(),
            members: members.map(|link| link.neighbor().node).collect(),
            adjacent,
        }
    }
}

fn claim_of(link: &Link) -> Option<&Claim> {
    link.report().extensions().iter().find_map(|extension| match extension {
        Extension::Claim(claim) => Some(claim),
        _ => None,
    })
}

fn leader_of(link: &Link) -> Option<NodeId> {
    claim_of(link)?.leader
}

fn is_leader(link: &Link) -> bool {
    leader_of(link) == Some(link.neighbor().node)
}
