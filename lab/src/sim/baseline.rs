//! Drives the hosts that run [RFC 3561's AODV](super::rfc3561) in place of manetd.

use super::Sim;
use super::datagram::Payload;
use super::event::FrameBody;
use super::rfc3561::{Input, Output};

impl Sim {
    /// Gives `input` to a node, if it runs that AODV, and carries out what it asks for.
    pub(super) fn input_to_baseline(&mut self, node: usize, input: Input) {
        let Some(router) = &mut self.hosts[node].baseline else { return };
        let outputs = router.handle(self.now, input);
        if let Some(deadline) = router.deadline() {
            self.set_timer(node, deadline);
        }
        for output in outputs {
            match output {
                Output::Send(to, message) => {
                    self.send_control(node, to, FrameBody::Rfc3561(message))
                }
                Output::Forward(via, datagram) => {
                    self.transmit(node, Some(via), FrameBody::Data(datagram));
                    if self.has_feedback() {
                        self.input_to_baseline(node, Input::Sent(via));
                    }
                }
                Output::Refuse(datagram) => {
                    if let Payload::Test(index) = datagram.payload {
                        self.on_refusal(index, datagram.ttl);
                    }
                }
            }
        }
    }
}
