//! A file's lines, whatever ends them, with none held beyond a limit.

use std::io::{self, BufRead, BufReader, Read};

/// Of one user's row or object, in bytes.
pub const LONGEST: usize = 1024 * 1024;
pub const TOO_LONG: &str = "it is longer than the limit of 1 MiB";

/// Its number, and its text unless that is too long.
pub type Line = (u64, Option<String>);

pub fn read<'a>(source: impl Read + 'a) -> impl Iterator<Item = io::Result<Line>> + 'a {
    let mut source = with_line_feeds(source);
    (1..).map_while(move |number| {
        let mut bytes = Vec::new();
        match source.by_ref().take(LONGEST as u64 + 1).read_until(b'\n', &mut bytes) {
            Ok(0) => None,
            Ok(length) if length > LONGEST && !bytes.ends_with(b"\n") => {
                Some(source.skip_until(b'\n').map(|_| (number, None)))
            }
            read => Some(read.map(|_| (number, Some(text(bytes.strip_suffix(b"\n").unwrap_or(&bytes)))))),
        }
    })
}

/// Excel's "CSV" is in the system's own encoding, most often this one.
pub fn text(bytes: &[u8]) -> String {
    std::str::from_utf8(bytes)
        .map_or_else(|_| encoding_rs::WINDOWS_1252.decode(bytes).0.into_owned(), str::to_owned)
}

/// Makes every line end in one line feed, so that lines can be counted.
pub fn with_line_feeds(source: impl Read) -> impl BufRead {
    BufReader::new(LineEnds { source, after_return: false })
}

struct LineEnds<R> {
    source: R,
    after_return: bool,
}

impl<R: Read> Read for LineEnds<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let (read, mut kept) = (self.source.read(buffer)?, 0);
            if !self.after_return && !buffer[..read].contains(&b'\r') {
                return Ok(read);
            }
            for place in 0..read {
                let byte = buffer[place];
                if !(std::mem::replace(&mut self.after_return, byte == b'\r') && byte == b'\n') {
                    buffer[kept] = if byte == b'\r' { b'\n' } else { byte };
                    kept += 1;
                }
            }
            if kept > 0 || read == 0 {
                return Ok(kept);
            }
        }
    }
}
