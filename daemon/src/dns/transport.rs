//! DNS messages over UDP, and over TCP, where each follows its length.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use manet_config::Port;
use manet_proto::Instant;
use socket2::{Domain, Socket, Type};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream, UdpSocket};
use tokio::time::{sleep, timeout};

use crate::os::clock;

/// Bytes in the longest answer over UDP that any common server sends.
const LONGEST_DATAGRAM: usize = 4096;

/// The wait before a query over UDP is sent again.
const REPEAT: Duration = Duration::from_millis(700);

/// Connections that wait to be accepted.
const BACKLOG: i32 = 16;

/// How long a host takes to start its services.
const BOOT_TIME: Duration = Duration::from_secs(90);

#[derive(Clone, Copy)]
pub(super) enum Transport {
    Udp,
    Tcp,
}

/// Another server may listen on all addresses, as dnsmasq does. UDP lets this one do so beside it.
fn bind(address: IpAddr, kind: Type) -> io::Result<Socket> {
    let address = SocketAddr::new(address, Port::DNS.number);
    let socket = Socket::new(Domain::for_address(address), kind.nonblocking(), None)?;
    socket.set_reuse_address(true)?;
    // The address may not be set yet.
    socket.set_freebind_v4(true)?;
    socket.bind(&address.into()).map(|()| socket)
}

pub(super) fn listen_by_udp(address: IpAddr) -> io::Result<UdpSocket> {
    UdpSocket::from_std(bind(address, Type::DGRAM)?.into())
}

/// Over TCP the first server keeps the other from starting, so while the host boots, its own may go first.
pub(super) async fn listen_by_tcp(address: IpAddr) -> io::Result<TcpListener> {
    sleep((Instant::ZERO + BOOT_TIME) - clock::now()).await;
    let socket = bind(address, Type::STREAM)?;
    socket.listen(BACKLOG)?;
    TcpListener::from_std(socket.into())
}

pub(super) async fn read(stream: &mut TcpStream) -> io::Result<Vec<u8>> {
    let mut message = vec![0; stream.read_u16().await?.into()];
    stream.read_exact(&mut message).await?;
    Ok(message)
}

pub(super) async fn write(stream: &mut TcpStream, message: &[u8]) -> io::Result<()> {
    let length = u16::try_from(message.len()).map_err(io::Error::other)?;
    stream.write_all(&[&length.to_be_bytes(), message].concat()).await
}

impl Transport {
    /// Asks `server` until it sends something that `is_answer`.
    pub(super) async fn ask(
        self,
        server: SocketAddr,
        query: &[u8],
        is_answer: impl Fn(&[u8]) -> bool,
    ) -> io::Result<Vec<u8>> {
        if let Self::Tcp = self {
            let mut stream = TcpStream::connect(server).await?;
            write(&mut stream, query).await?;
            let answer = Some(read(&mut stream).await?).filter(|answer| is_answer(answer));
            return answer.ok_or(io::ErrorKind::InvalidData.into());
        }
        let any: IpAddr = if server.is_ipv4() {
            Ipv4Addr::UNSPECIFIED.into()
        } else {
            Ipv6Addr::UNSPECIFIED.into()
        };
        let socket = UdpSocket::bind(SocketAddr::new(any, 0)).await?;
        socket.connect(server).await?;
        loop {
            socket.send(query).await?;
            if let Ok(answer) = timeout(REPEAT, receive(&socket, &is_answer)).await {
                return answer;
            }
        }
    }
}

async fn receive(socket: &UdpSocket, is_answer: impl Fn(&[u8]) -> bool) -> io::Result<Vec<u8>> {
    let mut buffer = vec![0; LONGEST_DATAGRAM];
    loop {
        let length = socket.recv(&mut buffer).await?;
        if let Some(answer) = buffer.get(..length).filter(|message| is_answer(message)) {
            return Ok(answer.into());
        }
    }
}
