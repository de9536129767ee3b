//! The kernel's in-band marks on bytes that arrived with an error.

/// Undoes `PARMRK`, under which `FF FF` is a real `FF` and `FF 00 xx` is `xx` with an error.
#[derive(Clone, Copy, Default)]
pub enum Marks {
    #[default]
    Plain,
    AfterFf,
    AfterError,
}

impl Marks {
    pub fn strip(&mut self, bytes: &[u8]) -> Vec<u8> {
        let mut plain = Vec::with_capacity(bytes.len());
        for &byte in bytes {
            *self = match (*self, byte) {
                (Self::Plain, 0xFF) => Self::AfterFf,
                (Self::AfterFf, 0x00) => Self::AfterError,
                (state, _) => {
                    // An FF that arrived just before marking was turned on is not doubled.
                    if matches!(state, Self::AfterFf) && byte != 0xFF {
                        plain.push(0xFF);
                    }
                    plain.push(byte);
                    Self::Plain
                }
            };
        }
        plain
    }
}

#[cfg(test)]
mod tests {
    use super::Marks;

    #[test]
    fn marks_are_removed_wherever_a_read_ends() {
        let marked = [0x01, 0xFF, 0xFF, 0x00, 0xFF, 0x00, 0xFF, 0xFF, 0x00, 0x41];
        for cut in 0..marked.len() {
            let mut marks = Marks::default();
            assert_eq!(
                [marks.strip(&marked[..cut]), marks.strip(&marked[cut..])].concat(),
                [0x01, 0xFF, 0x00, 0xFF, 0x41]
            );
        }
    }
}
