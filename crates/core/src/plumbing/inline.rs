/// Text of a request that is kept without allocating: a copy if it is short, else its owner.
///
/// Cloning the owner would cost an atomic count, pin the connection's read buffer, and allocate
/// where the bytes were not shared before.
#[derive(Clone, Debug)]
pub enum Inline<const N: usize, T> {
    /// The length and the bytes.
    Short(u8, [u8; N]),
    /// The value that holds the text.
    Long(T),
}

impl<const N: usize, T> Inline<N, T> {
    /// Keeps `text`, or what `owner` returns where `text` does not fit.
    #[inline]
    pub fn new(text: &[u8], owner: impl FnOnce() -> T) -> Self {
        let mut bytes = [0; N];
        match (bytes.get_mut(..text.len()), u8::try_from(text.len())) {
            (Some(room), Ok(length)) => {
                room.copy_from_slice(text);
                Self::Short(length, bytes)
            }
            _ => Self::Long(owner()),
        }
    }

    /// The text. `long` finds it in its owner.
    pub fn get<'a>(&'a self, long: impl FnOnce(&'a T) -> &'a str) -> &'a str {
        match self {
            Self::Short(length, bytes) => {
                str::from_utf8(&bytes[..usize::from(*length)]).unwrap_or_default()
            }
            Self::Long(owner) => long(owner),
        }
    }
}
