//! What is wrong between this node and those in range, and what an operator can do about it.

use super::Links;
use crate::control::Finding;
use crate::env::Env;
use crate::wire::Mtu;
use crate::{Mismatch, NodeId};

impl Links {
    pub(crate) fn findings(&self, env: &Env) -> Vec<Finding> {
        let mut findings: Vec<_> = self
            .admission
            .mismatches(env)
            .map(|(stranger, mismatch, _)| of_stranger(env, stranger.node, mismatch))
            .collect();
        for link in self.links.values() {
            let (node, interface) = (link.neighbor().node, link.neighbor().interface);
            let name = env.interface_name(interface);
            if link.is_one_way(env.now) {
                findings.push(Finding::new(
                    "one-way",
                    format_args!(
                        "the link to {node} is one-way: it is heard on {name}, but does not \
                         answer\n  Bring the two closer, or raise this node's `tx_power`. In ad \
                         hoc mode, check with `iw dev {name} link` that both are in one cell."
                    ),
                ));
            }
            if let (Some(theirs), Some(Mtu(own))) = (link.status(env).mtu, self.own_mtu(env))
                && theirs != own
            {
                findings.push(Finding::new(
                    "mtu",
                    format_args!(
                        "{node} has an MTU of {theirs}, and this node of {own}: large packets \
                         between them are refused or cut up\n  Give every mesh interface the same \
                         one, as with `ip link set {name} mtu 1500`."
                    ),
                ));
            }
        }
        findings
    }
}

fn of_stranger(env: &Env, node: NodeId, mismatch: Mismatch) -> Finding {
    let (protocol, prefix) = (env.settings.protocol, env.settings.addresses.address.trunc());
    let (check, fix) = match mismatch {
        Mismatch::WireVersion(_) => {
            ("version", "Upgrade manetd on the node that has the older release.".into())
        }
        Mismatch::Protocol(_) => (
            "protocol",
            format!(
                "Give both the same `protocol`, and restart manetd. This node runs {protocol}."
            ),
        ),
        Mismatch::Prefix => (
            "prefix",
            format!(
                "Give both an `address` in one prefix, and restart manetd. This node's is \
                 {prefix}."
            ),
        ),
        Mismatch::SameAddress | Mismatch::Twin => ("address-clash", CLASH_FIX.into()),
        Mismatch::NoKey | Mismatch::WrongKey | Mismatch::KeyNeeded => ("key", KEY_FIX.into()),
    };
    Finding { check: check.into(), problem: format!("{node} is in range, but {mismatch}"), fix }
}

const KEY_FIX: &str = "If both belong in one mesh, copy its key file to the one that lacks it, \
                       and name that in `key_file`.\nThere, run `chown manetd` on it if the \
                       service runs, and `manetctl reload`.";

pub(crate) const CLASH_FIX: &str = "Give one of the two another `address`, and restart its manetd.";
