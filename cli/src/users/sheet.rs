//! The rows of a CSV file, as spreadsheets and databases save it.

use std::collections::VecDeque;
use std::io::{self, BufRead, BufReader, Read};

use csv::ReaderBuilder;

type Line = (u64, String);

/// The line that a row starts on, and its cells. There are none if a quote opens there and never closes.
pub type Row = (u64, Option<Vec<String>>);

pub struct Sheet<'a> {
    lines: Box<dyn Iterator<Item = io::Result<Line>> + 'a>,
    /// Read in search of a closing quote, and to be read again.
    ahead: VecDeque<Line>,
    delimiter: char,
}

impl<'a> Sheet<'a> {
    pub fn new(source: impl Read + 'a, delimiter: u8) -> Self {
        let lines = (1..).zip(BufReader::new(LineEnds { source, after_return: false }).split(b'\n'));
        let lines = Box::new(lines.map(|(number, bytes)| Ok((number, text(&bytes?)))));
        Self { lines, ahead: VecDeque::new(), delimiter: delimiter.into() }
    }

    fn line(&mut self) -> io::Result<Option<Line>> {
        self.ahead.pop_front().map(Ok).or_else(|| self.lines.next()).transpose()
    }

    /// A cell in quotes may span lines. A stray quote must not swallow the rows below it, so those are read again.
    /// In a well-formed file that never happens, so no cell's text can pass for a row.
    fn row(&mut self) -> io::Result<Option<Row>> {
        let Some((number, mut text)) = self.line()? else { return Ok(None) };
        let (mut cells, mut joined) = (self.cells(&text), Vec::new());
        while cells.is_none()
            && let Some(line) = self.line()?
        {
            text.extend(["\n", &line.1]);
            let unescaped = line.1.replace("\"\"", "");
            joined.push(line);
            match unescaped.split_once('"').map(|(_, rest)| rest) {
                Some(rest) if rest.trim().is_empty() || rest.starts_with(self.delimiter) => {
                    cells = self.cells(&text)
                }
                Some(_) => break,
                None => {}
            }
        }
        if cells.is_none() {
            joined.into_iter().rev().for_each(|line| self.ahead.push_front(line));
        }
        Ok(Some((number, cells)))
    }

    /// `None` if `text` ends inside quotes.
    fn cells(&self, text: &str) -> Option<Vec<String>> {
        let trimmed = |cell: &str| cell.trim().to_owned();
        if !text.contains('"') {
            return Some(text.split(self.delimiter).map(trimmed).collect());
        }
        let (with_next_row, mut reader) = (format!("{text}\n-"), ReaderBuilder::new());
        let reader = reader.delimiter(self.delimiter as u8).has_headers(false).flexible(true);
        let mut records = reader.from_reader(with_next_row.as_bytes()).into_records();
        let first = records.next()?.ok()?;
        records.next().map(|_| first.iter().map(trimmed).collect())
    }
}

/// Empty rows are passed over.
impl Iterator for Sheet<'_> {
    type Item = io::Result<Row>;

    fn next(&mut self) -> Option<Self::Item> {
        let is_empty =
            |row: &Self::Item| matches!(row, Ok((_, Some(cells))) if cells.iter().all(String::is_empty));
        std::iter::from_fn(|| self.row().transpose()).find(|row| !is_empty(row))
    }
}

/// Excel's "CSV" is in the system's own encoding, most often this one.
fn text(bytes: &[u8]) -> String {
    std::str::from_utf8(bytes)
        .map_or_else(|_| encoding_rs::WINDOWS_1252.decode(bytes).0.into_owned(), str::to_owned)
}

/// Makes every line end in one line feed, so that lines can be counted.
struct LineEnds<R> {
    source: R,
    after_return: bool,
}

impl<R: Read> Read for LineEnds<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let (read, mut kept) = (self.source.read(buffer)?, 0);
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
