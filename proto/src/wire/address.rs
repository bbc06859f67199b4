//! IP addresses and prefixes of either family.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

use super::codec::{Field, Malformed, Reader, Result};

impl Field for IpAddr {
    fn put(&self, out: &mut Vec<u8>) {
        [self.is_ipv6()].put(out);
        put_address(*self, out);
    }

    fn take(from: &mut Reader) -> Result<Self> {
        let [is_ipv6] = from.take()?;
        take_address(is_ipv6, from)
    }
}

fn put_address(address: IpAddr, out: &mut Vec<u8>) {
    match address {
        IpAddr::V4(address) => address.to_bits().put(out),
        IpAddr::V6(address) => address.to_bits().put(out),
    }
}

fn take_address(is_ipv6: bool, from: &mut Reader) -> Result<IpAddr> {
    Ok(if is_ipv6 {
        Ipv6Addr::from_bits(from.take()?).into()
    } else {
        Ipv4Addr::from_bits(from.take()?).into()
    })
}

impl Field for IpNet {
    fn put(&self, out: &mut Vec<u8>) {
        [self.addr().is_ipv6()].put(out);
        self.prefix_len().put(out);
        put_address(self.addr(), out);
    }

    fn take(from: &mut Reader) -> Result<Self> {
        let ([is_ipv6], length) = (from.take()?, from.take()?);
        let address = take_address(is_ipv6, from)?;
        let prefix =
            Self::new(address, length).or(Err(Malformed::Range("the length of a prefix")))?;
        Ok(prefix.trunc())
    }
}
