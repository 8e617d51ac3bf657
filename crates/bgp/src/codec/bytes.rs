//! Reading untrusted bytes: whatever runs past the end gives `None`.

#[derive(Clone, Copy)]
pub struct Reader<'a>(pub &'a [u8]);

impl Reader<'_> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn take(&mut self, count: usize) -> Option<Self> {
        self.0.split_off(..count).map(Self)
    }

    pub fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.take(N)?.exactly()
    }

    /// All that is left, if that is `N` bytes.
    pub fn exactly<const N: usize>(self) -> Option<[u8; N]> {
        self.0.try_into().ok()
    }

    pub fn u8(&mut self) -> Option<u8> {
        self.array().map(u8::from_be_bytes)
    }

    pub fn u16(&mut self) -> Option<u16> {
        self.array().map(u16::from_be_bytes)
    }

    pub fn u32(&mut self) -> Option<u32> {
        self.array().map(u32::from_be_bytes)
    }

    /// A value that follows its one-byte length.
    pub fn short_value(&mut self) -> Option<Self> {
        let length = self.u8()?;
        self.take(length.into())
    }

    /// A value that follows its two-byte length.
    pub fn long_value(&mut self) -> Option<Self> {
        let length = self.u16()?;
        self.take(length.into())
    }

    /// The bytes of a prefix of `bits` bits, padded with zeros.
    pub fn prefix<const N: usize>(&mut self, bits: u8) -> Option<[u8; N]> {
        let (given, mut padded) = (self.take(bits.div_ceil(8).into())?.0, [0; N]);
        padded.get_mut(..given.len())?.copy_from_slice(given);
        Some(padded)
    }

    /// All that is left, as items of one kind.
    pub fn list<T>(mut self, mut item: impl FnMut(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        std::iter::from_fn(|| (!self.is_empty()).then(|| item(&mut self))).collect()
    }
}
