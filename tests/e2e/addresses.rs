//! Addresses that are derived, that clash, or that overlap a local network.

use manet_proto::control::Status;

use crate::*;

fn set_address(mesh: &Mesh, node: usize, text: &str) {
    edit_config(mesh, node, &format!("{}/16", address(node)), text);
}

fn await_clash(mesh: &Mesh, nodes: [usize; 2]) {
    for node in nodes {
        await_log(mesh, node, "another node has this node's address");
    }
}

#[test]
fn nodes_with_one_config_derive_their_addresses_from_their_radios() {
    let mesh = line(Cob, 3, 0);
    for node in 0..3 {
        set_address(&mesh, node, "10.77.0.0/16");
        mesh.host(node).ip(&format!("link set air0 address b8:27:eb:12:34:0{node}")).unwrap();
    }
    let mut mesh = settled(mesh);
    let derived = |mesh: &Mesh, node| {
        mesh.ask::<Status>(node, "status").map(|status| status.address.to_string())
    };
    let first = [0, 1, 2].map(|node| derived(&mesh, node).unwrap());
    assert_pings(&mesh, 0, &first[2]);

    // A card that is moved to another Pi keeps its state, and takes that Pi's address.
    [0, 2].into_iter().for_each(|node| mesh.kill(node).unwrap());
    mesh.host(0).ip("link delete air0").unwrap();
    mesh.start(0).unwrap();
    eventually("it says what it waits for", || {
        derived(&mesh, 0).is_err_and(|error| error.to_string().contains("waiting for air0"))
    });
    mesh.host(0)
        .ip("link add name air0 address b8:27:eb:12:34:02 type veth peer name void")
        .unwrap();
    eventually("it has the other's address", || {
        derived(&mesh, 0).is_ok_and(|address| address == first[2])
    });
}

#[test]
fn two_nodes_with_one_address_both_report_it_from_the_ends_of_a_line() {
    let meshes = Protocol::ALL.map(|protocol| {
        let mesh = line(protocol, 7, 0);
        set_address(&mesh, 6, "10.77.0.1/16");
        settled(mesh)
    });
    for mut mesh in meshes {
        let clashes = |mesh: &Mesh| {
            [0, 3, 6].map(|node| mesh.ask::<Status>(node, "status").unwrap().address_clash)
        };
        assert_eq!(clashes(&mesh), [false; 3]);
        eventually("both know", || {
            [0, 6].into_iter().for_each(|node| _ = mesh.send(node, 3, 8));
            clashes(&mesh) == [true, false, true]
        });
        await_clash(&mesh, [0, 6]);
    }
}

#[test]
fn nodes_with_one_address_and_a_neighbor_in_common_both_report_it_with_no_traffic() {
    let mut mesh = line(Cob, 3, 0);
    mesh.share_a_key().unwrap();
    set_address(&mesh, 2, "10.77.0.1/16");
    mesh.start_all().unwrap();
    await_clash(&mesh, [0, 2]);
}

#[test]
fn a_local_network_that_overlaps_the_mesh_is_named_once() {
    let mesh = first_settled(line(Cob, 2, 1), 2);
    mesh.cable(0, 2).unwrap();
    assert!(!mesh.log(0).contains("overlaps"));
    mesh.host(0).ip("address add 10.1.2.3/8 dev to2").unwrap();
    await_log(&mesh, 0, "the mesh's prefix 10.77.0.0/16 overlaps the network 10.0.0.0/8 on to2");
    mesh.manetctl(0, "reload").unwrap();
    assert_pings(&mesh, 0, "10.77.0.2");
    assert_eq!(mesh.log(0).matches("overlaps").count(), 1);
}
