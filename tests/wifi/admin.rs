//! A change of channel from one seat.

use std::os::unix::fs::PermissionsExt;

use crate::*;

#[test]
fn all_nodes_change_their_channel_together_and_one_alone_comes_back() {
    let mut mesh = hosts(Cob, Mode::Ibss, Topology::chain(3));
    let (pair, private) =
        (mesh.ask::<Value>(0, "keygen --admin").unwrap(), mesh.dir(0).join("admin.key"));
    fs::write(&private, pair["key"].as_str().unwrap()).unwrap();
    fs::set_permissions(&private, fs::Permissions::from_mode(0o600)).unwrap();
    mesh.configure(&format!("admins = [{}]", pair["public"]));
    let mut mesh = settled(mesh);

    for (command, expected) in
        [("--node all set channel=6", 0), ("--node n3 set channel=11 --trial 10", 1)]
    {
        let (code, printed) = ctl(&mesh, 0, command);
        assert_eq!(code, expected, "{printed}");
        assert_reaches(&mut mesh, 0, 2);
        (0..3).for_each(|node| assert_has(&iw(&mesh, node, "info"), &["2437 MHz"]));
    }
    await_log(&mesh, 2, "is undone: no confirmation came");
}
