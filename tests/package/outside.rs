//! What knows nothing of manetd: a home router with the web behind it, and a phone.

use manetlab::netns::{Namespace, Radios, SERVER};

use crate::machine::Machine;

/// Prints the web's only page. It takes many full packets, so a wrong MTU shows.
const PAGE: &str = "seq 20000";

/// A home router, which also stands for the internet. It has no route to the mesh, so only what is
/// masqueraded gets an answer.
pub(crate) struct HomeRouter {
    _machine: Machine,
}

impl HomeRouter {
    pub(crate) const ADDRESS: &str = "192.168.1.1";

    /// Plugs a cable from it into `eth0` of `client`.
    pub(crate) fn plug_into(client: &Namespace) -> Self {
        let (network, address) = (Namespace::new().unwrap(), Self::ADDRESS);
        let machine = Machine::bare("router", &network);
        let cable = format!(
            "link add lan0 up type veth peer name eth0 netns {}
            address add {address}/24 dev lan0
            address add {SERVER}/32 dev lo",
            client.path()
        );
        network.ip(&cable).unwrap();
        machine.run(&format!("{PAGE} >index.html && sudo busybox httpd -p {SERVER}:80"));
        machine.run(&format!(
            "sudo dnsmasq --interface=lan0 --dhcp-range=192.168.1.100,192.168.1.199 --no-ping \
            --domain=home.arpa --no-resolv --no-hosts --local=/#/ \
            --host-record=www.example.org,{SERVER}"
        ));
        Self { _machine: machine }
    }
}

/// A line that succeeds if the web's page arrives whole.
pub(crate) fn browse() -> String {
    let fetch = "curl --silent --show-error --max-time 60 http://www.example.org/";
    format!("{fetch} >page && {PAGE} | cmp - page")
}

/// A phone, with a radio that hears only one other.
pub(crate) struct Phone {
    pub(crate) machine: Machine,
    _radios: Radios,
}

impl Phone {
    /// Plugs a second radio, `wlan1`, into `host`, and puts a phone beside it.
    pub(crate) fn beside(host: &Namespace) -> Self {
        let network = Namespace::new().unwrap();
        let radios = Radios::pair("wlan1", [host, &network]).unwrap();
        Self { machine: Machine::bare("phone", &network), _radios: radios }
    }

    /// Joins a network, which must have WPA2.
    pub(crate) fn join(&self, ssid: &str, passphrase: &str) {
        self.machine.run(&format!(
            "wpa_passphrase '{ssid}' '{passphrase}' >wifi.conf && \
            sudo wpa_supplicant -B -i wlan1 -c wifi.conf -C /run/wpa_supplicant"
        ));
        self.takes_a_lease();
        self.machine.until("sudo wpa_cli status | grep key_mgmt=WPA2-PSK");
    }

    /// Waits for its address, route and resolver from DHCP.
    pub(crate) fn takes_a_lease(&self) {
        self.machine.until("sudo udhcpc --interface wlan1 --now --quit");
    }

    /// Waits until its network is off the air, and forgets it.
    pub(crate) fn loses_its_network(&self) {
        self.machine.until("sudo wpa_cli status | grep -E 'wpa_state=(DISCONNECTED|SCANNING)'");
        self.machine.run("sudo wpa_cli terminate");
        self.machine.until("test ! -e /run/wpa_supplicant");
    }
}
