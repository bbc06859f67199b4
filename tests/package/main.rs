//! The package, on three clean Debian systems with a radio each, under a real systemd and beside a
//! real NetworkManager. `make test-package` runs it in a guest, which has no network. Booting takes
//! minutes, so all is one story.

#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

mod guide;
mod machine;
mod outside;
mod service;

use manet_config::Mode;
use manet_proto::Protocol;
use manetlab::netns::Router;
use manetlab::{Mesh, Topology};

use self::machine::Machine;
use self::outside::{HomeRouter, Phone};

/// In a chain, so that pi2 relays. Only it has systemd-resolved, which Raspberry Pi OS lacks.
type Pis = [Machine; 3];

#[test]
fn three_new_machines_give_a_phone_the_web_and_the_service_looks_after_itself() {
    let mesh =
        Mesh::on_radios(Router::Manetd(Protocol::Cob), Topology::chain(3), Mode::Ibss).unwrap();
    let pis = boot(&mesh);
    let [pi1, _, pi3] = &pis;
    guide::install(&pis);
    guide::start_the_mesh(&pis);
    guide::log_in_by_name(&pis);

    let _router = HomeRouter::plug_into(mesh.host(0));
    guide::names_outlast_a_new_lease(pi1);
    let before_uplink = guide::settings(pi1);
    guide::share_the_uplink(&pis);

    let phone = Phone::beside(mesh.host(2));
    pi3.until(&guide::is_network_managers("wlan1"));
    let before_lan = guide::settings(pi3);
    guide::let_the_phone_in(&pis, &phone);

    service::has_little_privilege(&pis);
    service::shares_again_after_a_restart(&pis, &phone);
    guide::stop_sharing_the_lan(pi3, &phone, &before_lan);
    guide::stop_sharing_the_uplink(&pis, &before_uplink);

    service::reloads_and_outlives_failure(&pis);
    service::takes_an_admins_changes(&pis);
    service::survives_an_upgrade(&pis);
    guide::give_the_radio_back(pi1);
    service::is_purged_while_it_shares(&pis, &phone);
}

fn boot(mesh: &Mesh) -> Pis {
    (0..3).for_each(|node| _ = mesh.host(node).ip("link set air0 name wlan0").unwrap());
    let pis = [
        Machine::boot("pi1", mesh.host(0)),
        Machine::boot_with_resolved("pi2", mesh.host(1)),
        Machine::boot("pi3", mesh.host(2)),
    ];
    for pi in &pis {
        pi.until("test -e /run/systemd/system");
        pi.until(&guide::is_network_managers("wlan0"));
    }
    pis[1].until("resolvectl status | grep 'resolv.conf mode: stub'");
    pis
}
