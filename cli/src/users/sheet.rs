//! The rows of a CSV file, as spreadsheets and databases save it.

use std::collections::VecDeque;
use std::io::{self, Read};

use csv::ReaderBuilder;

use super::lines::{self, LONGEST, Line, TOO_LONG};

/// Bounds how much is read again after a stray quote.
const MOST_LINES_IN_A_ROW: usize = 250;
const UNCLOSED: &str = "a quote opens in it and is not closed within 250 lines and 1 MiB";

/// The line that a row starts on, and its cells or why it has none.
pub type Row = (u64, Result<Vec<String>, &'static str>);

pub struct Sheet<'a> {
    lines: Box<dyn Iterator<Item = io::Result<Line>> + 'a>,
    /// Read in search of a closing quote, and to be read again.
    ahead: VecDeque<Line>,
    delimiter: u8,
}

impl<'a> Sheet<'a> {
    pub fn new(source: impl Read + 'a, delimiter: u8) -> Self {
        Self { lines: Box::new(lines::read(source)), ahead: VecDeque::new(), delimiter }
    }

    fn line(&mut self) -> io::Result<Option<Line>> {
        self.ahead.pop_front().map(Ok).or_else(|| self.lines.next()).transpose()
    }

    /// A cell in quotes may span lines. A stray quote must not swallow the rows below it, so those are read again.
    /// In a well-formed file that never happens, so no cell's text can pass for a row.
    fn row(&mut self) -> io::Result<Option<Row>> {
        let Some((number, text)) = self.line()? else { return Ok(None) };
        let Some(mut text) = text else { return Ok(Some((number, Err(TOO_LONG)))) };
        let (mut is_open, mut joined) = (self.ends_in_quotes(&text, false), Vec::new());
        while is_open
            && joined.len() < MOST_LINES_IN_A_ROW
            && let Some(line) = self.line()?
        {
            let more =
                line.1.as_deref().filter(|more| text.len() + more.len() < LONGEST && self.may_go_on(more));
            let goes_on = more.is_some();
            if let Some(more) = more {
                text.extend(["\n", more]);
                is_open = self.ends_in_quotes(more, true);
            }
            joined.push(line);
            if !goes_on {
                break;
            }
        }
        if is_open {
            joined.into_iter().rev().for_each(|line| self.ahead.push_front(line));
        }
        Ok(Some((number, if is_open { Err(UNCLOSED) } else { Ok(self.cells(&text)) })))
    }

    /// Whether `line` can be the rest of a cell in quotes: its first lone quote, if it has one, must end a cell.
    fn may_go_on(&self, line: &str) -> bool {
        let ends_cell = |rest: &str| rest.trim().is_empty() || rest.as_bytes()[0] == self.delimiter;
        line.replace("\"\"", "").split_once('"').is_none_or(|(_, rest)| ends_cell(rest))
    }

    /// A quote opens only at the start of a cell. A doubled one closes and at once opens again.
    fn ends_in_quotes(&self, line: &str, mut in_quotes: bool) -> bool {
        let mut may_open = !in_quotes;
        for byte in line.bytes() {
            (in_quotes, may_open) = match (in_quotes, byte) {
                (true, b'"') => (false, true),
                (true, _) => (true, false),
                (false, b'"') => (may_open, false),
                (false, _) => (false, byte == self.delimiter),
            };
        }
        in_quotes
    }

    fn cells(&self, text: &str) -> Vec<String> {
        let trimmed = |cell: &str| cell.trim().to_owned();
        if !text.contains('"') {
            return text.split(char::from(self.delimiter)).map(trimmed).collect();
        }
        let mut reader = ReaderBuilder::new();
        let reader = reader.delimiter(self.delimiter).has_headers(false).from_reader(text.as_bytes());
        reader
            .into_records()
            .flatten()
            .take(1)
            .flat_map(|row| Vec::from_iter(row.iter().map(trimmed)))
            .collect()
    }
}

/// Empty rows are passed over.
impl Iterator for Sheet<'_> {
    type Item = io::Result<Row>;

    fn next(&mut self) -> Option<Self::Item> {
        let is_empty =
            |row: &Self::Item| matches!(row, Ok((_, Ok(cells))) if cells.iter().all(String::is_empty));
        std::iter::from_fn(|| self.row().transpose()).find(|row| !is_empty(row))
    }
}
