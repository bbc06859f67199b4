//! The small parts that every message is made of: big-endian numbers, flags, counted lists, and
//! type-length-value records.

use crate::{BootId, Class, Cost, Energy, Identity, Label, NodeId, RouteKey, SeqNo, Stamp};

/// Bytes in the largest frame, and so the smallest MTU that an interface may have. One limit for
/// all means that a relay can pass on whatever it receives.
pub const MAX_FRAME: usize = 1280;

/// Why a frame was dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, derive_more::Display)]
#[expect(missing_docs, reason = "each has its text")]
pub enum Malformed {
    #[display("it lacks manetd's magic number")]
    Magic,
    #[display("it ends in the middle of a field")]
    Truncated,
    #[display("a path is empty, too long, or names a node twice")]
    Path,
    #[display("a message's path does not name the frame's sender where it should")]
    Sender,
    #[display("a path names a node outside the mesh's prefix")]
    Outsider,
    #[display("{_0} is out of range")]
    Range(&'static str),
}

impl std::error::Error for Malformed {}

pub(super) type Result<T> = std::result::Result<T, Malformed>;

/// A value with one form on the wire.
pub(super) trait Field: Sized {
    fn put(&self, out: &mut Vec<u8>);
    fn take(from: &mut Reader) -> Result<Self>;
}

/// The bytes that are still to be read.
pub(super) struct Reader<'a>(pub(super) &'a [u8]);

impl<'a> Reader<'a> {
    pub(super) fn take<T: Field>(&mut self) -> Result<T> {
        T::take(self)
    }

    pub(super) fn bytes(&mut self, length: usize) -> Result<&'a [u8]> {
        self.0.split_off(..length).ok_or(Malformed::Truncated)
    }

    /// The type and value of the next record, or `None` at the end.
    pub(super) fn record(&mut self) -> Result<Option<(u8, Reader<'a>)>> {
        if self.0.is_empty() {
            return Ok(None);
        }
        let (kind, length): (u8, u16) = (self.take()?, self.take()?);
        Ok(Some((kind, Reader(self.bytes(length.into())?))))
    }
}

/// Writes a record. `value` writes the value and returns the type.
pub(super) fn put_record(out: &mut Vec<u8>, value: impl FnOnce(&mut Vec<u8>) -> u8) {
    let start = out.len();
    out.extend([0; 3]);
    let kind = value(out);
    let [high, low] = u16::try_from(out.len() - start - 3).unwrap_or(u16::MAX).to_be_bytes();
    out.splice(start..start + 3, [kind, high, low]);
}

macro_rules! number_fields {
    ($($number:ty),*) => {$(
        impl Field for $number {
            fn put(&self, out: &mut Vec<u8>) {
                out.extend(self.to_be_bytes());
            }

            fn take(from: &mut Reader) -> Result<Self> {
                let (bytes, rest) = from.0.split_first_chunk().ok_or(Malformed::Truncated)?;
                from.0 = rest;
                Ok(Self::from_be_bytes(*bytes))
            }
        }
    )*};
}

/// Makes a struct a [`Field`] that is its named fields, one after the other. Those in brackets share
/// one byte of flags. Those after `default` are not among its bytes. `check` refuses a value that is read.
macro_rules! fields {
    (
        $name:ty: $($before:ident),* $([$($flag:ident),+] $($after:ident),*)?
        $(; default $($absent:ident),+)? $(; check $check:expr)?
    ) => {
        #[allow(unused_variables, reason = "a struct may have no fields")]
        impl Field for $name {
            fn put(&self, out: &mut Vec<u8>) {
                $(self.$before.put(out);)*
                $([$(bool::from(self.$flag)),+].put(out); $(self.$after.put(out);)*)?
            }

            fn take(from: &mut Reader) -> Result<Self> {
                $(let $before = from.take()?;)*
                $(let [$($flag),+]: [bool; _] = from.take()?;)?
                let value = Self {
                    $($before,)*
                    $($($flag: $flag.into(),)+ $($after: from.take()?,)*)?
                    $($($absent: Default::default(),)+)?
                };
                $(($check as fn(&Self) -> Result<()>)(&value)?;)?
                Ok(value)
            }
        }
    };
}

/// Makes each of these structs the same [`Field`] as the one value that it holds.
macro_rules! wrappers {
    ($($name:ty),+) => {$(
        impl Field for $name {
            fn put(&self, out: &mut Vec<u8>) {
                self.0.put(out);
            }

            fn take(from: &mut Reader) -> Result<Self> {
                from.take().map(Self)
            }
        }
    )+};
}
pub(super) use {fields, wrappers};

/// Refuses `what` unless it `is_in_range`.
pub(super) fn in_range(is_in_range: bool, what: &'static str) -> Result<()> {
    is_in_range.then_some(()).ok_or(Malformed::Range(what))
}

number_fields!(u8, u16, u32, u64, u128, i16, i32);
wrappers!(NodeId, BootId, Class, SeqNo, Cost, Energy, Stamp);
fields!(Identity: node, boot);
fields!(RouteKey: node, class);
fields!(Label: boot, number, distance);

/// One byte of flags, lowest bit first. The other bits are sent as zero and ignored.
impl<const N: usize> Field for [bool; N] {
    fn put(&self, out: &mut Vec<u8>) {
        self.iter().rfold(0, |byte, &flag| byte << 1 | u8::from(flag)).put(out);
    }

    fn take(from: &mut Reader) -> Result<Self> {
        let byte: u8 = from.take()?;
        Ok(std::array::from_fn(|bit| byte >> bit & 1 == 1))
    }
}

/// A count in one byte, then the items. Every list's maker keeps it far below 255.
impl<T: Field> Field for Vec<T> {
    fn put(&self, out: &mut Vec<u8>) {
        let count = u8::try_from(self.len()).unwrap_or(u8::MAX);
        count.put(out);
        self.iter().take(count.into()).for_each(|item| item.put(out));
    }

    fn take(from: &mut Reader) -> Result<Self> {
        (0..from.take::<u8>()?).map(|_| from.take()).collect()
    }
}

/// A byte that is zero for nothing, or else is followed by the value.
impl<T: Field> Field for Option<T> {
    fn put(&self, out: &mut Vec<u8>) {
        u8::from(self.is_some()).put(out);
        self.iter().for_each(|value| value.put(out));
    }

    fn take(from: &mut Reader) -> Result<Self> {
        (from.take::<u8>()? != 0).then(|| from.take()).transpose()
    }
}
