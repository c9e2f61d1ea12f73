//! A key's name as the encoder takes it.

use bytes::BufMut;

/// A name that can be appended to a buffer of the kind `B`. It need not exist anywhere before that.
pub(crate) trait Key<B>: Copy {
    fn len(self) -> usize;
    fn put_in(self, out: &mut B);
}

impl<B: BufMut> Key<B> for &[u8] {
    #[inline(always)]
    fn len(self) -> usize {
        <[u8]>::len(self)
    }

    #[inline(always)]
    fn put_in(self, out: &mut B) {
        out.put_slice(self);
    }
}
