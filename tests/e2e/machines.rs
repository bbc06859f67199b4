//! Test hosts with an /etc and a /run of their own, for programs that read and change resolv.conf.

use std::path::PathBuf;
use std::process::Command;

use manetlab::netns::SERVER;

use crate::*;

/// The name of the host that stands for the internet.
pub(crate) const WEB: &str = "www.example.org";

pub(crate) struct Machine<'a> {
    pub(crate) mesh: &'a Mesh,
    pub(crate) node: usize,
}

impl<'a> Machine<'a> {
    pub(crate) fn new(mesh: &'a Mesh, node: usize, resolv_conf: &str) -> Self {
        let machine = Self { mesh, node };
        let nobody = if has_one_user() { 0 } else { 65534 };
        fs::create_dir_all(machine.etc("")).unwrap();
        fs::write(machine.etc("passwd"), format!("nobody:x:{nobody}:{nobody}:::\n")).unwrap();
        fs::write(machine.etc("nsswitch.conf"), "hosts: dns\n").unwrap();
        fs::write(machine.etc("resolv.conf"), resolv_conf).unwrap();
        machine
    }

    pub(crate) fn etc(&self, file: &str) -> PathBuf {
        self.mesh.dir(self.node).join("etc").join(file)
    }

    pub(crate) fn resolv_conf(&self) -> String {
        fs::read_to_string(self.etc("resolv.conf")).unwrap()
    }

    pub(crate) fn config(&self) -> String {
        fs::read_to_string(self.mesh.dir(self.node).join("config")).unwrap()
    }

    /// A line of the shell, in which manetd and manetctl have this node's config.
    fn command(&self, line: &str) -> Command {
        let mut command = self.mesh.host(self.node).command("unshare");
        let config = self.mesh.dir(self.node).join("config");
        let line = ["manetd", "manetctl"].iter().fold(line.to_owned(), |line, name| {
            let with_config = format!("{:?} --config {config:?}", program(name).unwrap());
            line.strip_prefix(name).map_or(line.clone(), |rest| with_config + rest)
        });
        let script =
            format!("mount --bind {:?} /etc; mount -t tmpfs run /run; exec {line}", self.etc(""));
        command.args(["--mount", "--pid", "--kill-child", "sh", "-ec", &script]);
        command
    }

    /// Its exit code, and all that it prints.
    pub(crate) fn attempt(&self, line: &str) -> (i32, String) {
        let output = self.command(line).output().unwrap();
        let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        (output.status.code().unwrap(), printed)
    }

    #[track_caller]
    pub(crate) fn run(&self, line: &str) -> String {
        let (code, printed) = self.attempt(line);
        println!("$ {line}\n{printed}");
        assert_eq!(code, 0);
        printed
    }

    /// It runs until this is dropped, and so do its children.
    pub(crate) fn start(&self, line: &str) -> Process {
        let log = fs::File::options()
            .create(true)
            .append(true)
            .open(self.mesh.dir(self.node).join("log"));
        spawn(self.command(line).stderr(log.unwrap()))
    }

    /// Starts the daemon and `manetctl host`, as the service does.
    pub(crate) fn boot(&self) -> [Process; 2] {
        let daemon = self.start("manetd");
        eventually("it answers", || self.attempt("manetctl status").0 == 0);
        [daemon, self.start("manetctl host")]
    }

    /// Waits until the C library finds this address for `name`.
    #[track_caller]
    pub(crate) fn await_name(&self, name: &str, address: impl Into<IpAddr>) {
        let (line, address) = (format!("getent ahostsv4 {name}"), address.into());
        eventually(&format!("node {} finds {address} for {name}", self.node), || {
            self.attempt(&line).1.starts_with(&format!("{address} "))
        });
    }

    /// A DNS server on all its addresses that knows [`WEB`], and a name with a long text.
    pub(crate) fn serve_names(&self) -> Process {
        let text = vec!["x".repeat(200); 10].join(",");
        self.start(&format!(
            "dnsmasq --no-daemon --no-resolv --no-hosts --local=/org/ --host-record={WEB},{SERVER} \
             --txt-record=long.example.org,{text}"
        ))
    }

    /// Gets an address, a router and a DNS server by DHCP, and gives that address.
    pub(crate) fn join(&self, interface: &str) -> IpAddr {
        let script = self.etc("lease");
        let apply = "#!/bin/sh\n[ $1 = bound ] || exit 0\nip address add $ip/$mask dev $interface\n\
                     ip route add default via $router\necho $ip > /etc/address\n\
                     printf 'nameserver %s\\nsearch %s\\n' $dns $domain > /etc/resolv.conf\n";
        // A file that this process has open for writing cannot be run by a child of another test.
        fs::write(&script, apply).unwrap();
        self.run("install /etc/lease /etc/apply");
        self.run(&format!("busybox udhcpc --quit --now -t 30 -T 1 -i {interface} -s /etc/apply"));
        fs::read_to_string(self.etc("address")).unwrap().trim().parse().unwrap()
    }
}
