//! Cuts a JSON list into its objects as it is read, so that a long one is never in memory, and a damaged object
//! loses no other.

use std::io::{self, BufRead, Bytes};

use super::lines::{self, LONGEST, TOO_LONG};

/// The line that an object starts on, and its text or why it has none.
pub type Object = (u64, Result<String, &'static str>);

pub struct JsonList<R> {
    bytes: Bytes<R>,
    line: u64,
    /// False for objects that just follow one another, and once the list has closed.
    is_open: bool,
}

impl<R: BufRead> JsonList<R> {
    /// The first `opening` bytes of `source` end with the bracket that opens the list, if there is one.
    pub fn new(source: R, opening: usize) -> io::Result<Self> {
        let mut list = Self { bytes: source.bytes(), line: 1, is_open: opening > 0 };
        (0..opening).try_for_each(|_| list.byte().map(drop))?;
        Ok(list)
    }

    fn byte(&mut self) -> io::Result<Option<u8>> {
        let byte = self.bytes.next().transpose()?;
        self.line += u64::from(byte == Some(b'\n'));
        Ok(byte)
    }

    fn next_object(&mut self) -> io::Result<Option<Object>> {
        while let Some(byte) = self.byte()? {
            match byte {
                b']' if self.is_open => return self.after_the_list(),
                b',' => {}
                _ if byte.is_ascii_whitespace() => {}
                _ => return Ok(Some((self.line, self.value_from(byte)?))),
            }
        }
        let is_cut = std::mem::take(&mut self.is_open);
        Ok(is_cut.then_some((self.line, Err("the file ends before its list does, so users may be missing"))))
    }

    /// Reads to the bracket that closes the value or, if it opens none, to the comma or the line's end.
    fn value_from(&mut self, first: u8) -> io::Result<Result<String, &'static str>> {
        let (mut value, mut depth, mut in_text, mut is_escaped) = (Vec::new(), 0_u64, false, false);
        let mut next = Some(first);
        while let Some(byte) = next {
            value.extend((value.len() <= LONGEST).then_some(byte));
            match (in_text, byte) {
                // No text holds a line feed, so a lost quote spoils one line.
                (_, b'\n') => in_text = false,
                (true, _) if is_escaped => {}
                (_, b'"') => in_text = !in_text,
                (false, b'{' | b'[') => depth += 1,
                (false, b'}' | b']') => depth = depth.saturating_sub(1),
                _ => {}
            }
            is_escaped = in_text && byte == b'\\' && !is_escaped;
            if depth == 0 && !in_text && b"}],\n".contains(&byte) {
                break;
            }
            next = self.byte()?;
        }
        Ok(match next {
            _ if value.len() > LONGEST => Err(TOO_LONG),
            None if depth > 0 => Err("it is never closed, so nothing after it was read"),
            _ => Ok(lines::text(&value)),
        })
    }

    /// Two exports in one file must not pass for one.
    fn after_the_list(&mut self) -> io::Result<Option<Object>> {
        self.is_open = false;
        let mut more = None;
        while let Some(byte) = self.byte()? {
            more = more.or(b"{[".contains(&byte).then_some(self.line));
        }
        Ok(more.map(|line| (line, Err("more follows the list of users, and none of it was read"))))
    }
}

impl<R: BufRead> Iterator for JsonList<R> {
    type Item = io::Result<Object>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_object().transpose()
    }
}
