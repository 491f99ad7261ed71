//! Reads a file of users as people save it, one record at a time, telling its format from its content.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Cursor, Read};

use csv::{ByteRecord, ReaderBuilder};
use encoding_rs_io::DecodeReaderBytesBuilder;
use serde_json::Value;

/// The header is looked for in this many bytes.
const START: u64 = 64 * 1024;
const DELIMITERS: [u8; 4] = *b",;\t|";
pub const EMAIL: [&str; 3] = ["email", "emailaddress", "mail"];
pub const PHONE: [&str; 5] = ["phone", "phonenumber", "mobile", "mobilenumber", "telephone"];

/// A column's name, in lower case and with only its letters and digits → its cell, which may be empty.
pub type Cells = BTreeMap<String, String>;

pub enum Record {
    Cells(Cells),
    /// A line of our own export.
    Ours(Value),
    Unreadable(&'static str),
}

/// Each record, with the line that it starts on.
pub type Records<'a> = Box<dyn Iterator<Item = io::Result<(u64, Record)>> + 'a>;

pub fn read<'a>(file: impl Read + 'a) -> io::Result<Records<'a>> {
    let mut decoded = DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(file);
    let mut start = Vec::new();
    decoded.by_ref().take(START).read_to_end(&mut start)?;
    let (first, header) = (start.trim_ascii_start().first().copied(), find_header(&start));
    let all = BufReader::new(Cursor::new(start).chain(decoded));
    Ok(match (first, header) {
        (None, _) => return Err(io::Error::other("it is empty")),
        (Some(b'{'), _) => Box::new(json_lines(all)),
        (_, Some((delimiter, place, names))) => Box::new(table(all, delimiter, place, names)),
        (Some(b'['), None) => Box::new(
            (1..)
                .zip(serde_json::from_reader::<_, Vec<Value>>(all)?)
                .map(|(place, user)| Ok((place, of_json(user)))),
        ),
        (_, None) => {
            return Err(io::Error::other(
                "it has no header with a column such as Email or Phone, and is not JSON",
            ));
        }
    })
}

fn plain(name: &str) -> String {
    name.chars().filter(char::is_ascii_alphanumeric).collect::<String>().to_ascii_lowercase()
}

/// Excel's "CSV" is in the system's own encoding, most often this one.
fn text(bytes: &[u8]) -> String {
    let text =
        std::str::from_utf8(bytes).map_or_else(|_| encoding_rs::WINDOWS_1252.decode(bytes).0, Into::into);
    text.trim().to_owned()
}

fn csv<R: Read>(source: R, delimiter: u8) -> csv::Reader<R> {
    ReaderBuilder::new().delimiter(delimiter).has_headers(false).flexible(true).from_reader(source)
}

/// The delimiter, how many records come before the header, and its names. A title may itself be "Email".
fn find_header(start: &[u8]) -> Option<(u8, usize, Vec<String>)> {
    let candidates = DELIMITERS.into_iter().flat_map(|delimiter| {
        let names = |record: ByteRecord| record.iter().map(|cell| plain(&text(cell))).collect::<Vec<_>>();
        let rows = csv(start, delimiter).into_byte_records().map_while(Result::ok).take(30).map(names);
        rows.enumerate().map(move |(place, names)| (delimiter, place, names))
    });
    let names_a_target = |names: &[String]| {
        names.iter().any(|name| EMAIL.contains(&name.as_str()) || PHONE.contains(&name.as_str()))
    };
    let filled = |names: &[String]| names.iter().filter(|name| !name.is_empty()).count();
    candidates
        .filter(|(_, _, names)| names_a_target(names))
        .min_by_key(|(_, place, names)| (filled(names) < 2, *place))
}

fn table(
    source: impl Read,
    delimiter: u8,
    header: usize,
    names: Vec<String>,
) -> impl Iterator<Item = io::Result<(u64, Record)>> {
    let (mut reader, mut row) = (
        csv(LineEnds { source: source.chain(&b"\n"[..]), after_return: false }, delimiter),
        ByteRecord::new(),
    );
    let rows = std::iter::from_fn(move || match reader.read_byte_record(&mut row) {
        // The reader's own start of a record lies before any empty lines, so this counts back from its end.
        Ok(true) => {
            let inner = row.as_slice().iter().filter(|byte| **byte == b'\n').count() as u64;
            Some(Ok((
                reader.position().line().saturating_sub(inner + 1),
                row.iter().map(text).collect::<Vec<_>>(),
            )))
        }
        Ok(false) => None,
        Err(error) => Some(Err(error.into())),
    });
    let has_content = |row: &io::Result<(u64, Vec<String>)>| !matches!(row, Ok((_, cells)) if cells.iter().all(String::is_empty));
    rows.skip(header + 1).filter(has_content).map(move |row| {
        let (line, cells) = row?;
        if cells.iter().skip(names.len()).any(|cell| !cell.is_empty()) {
            return Ok((
                line,
                Record::Unreadable("it has more cells than the header; a cell with a comma needs quotes"),
            ));
        }
        Ok((
            line,
            Record::Cells(
                names
                    .iter()
                    .cloned()
                    .zip(cells.into_iter().chain(std::iter::repeat(String::new())))
                    .collect(),
            ),
        ))
    })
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

fn json_lines(source: impl BufRead) -> impl Iterator<Item = io::Result<(u64, Record)>> {
    let lines = (1..)
        .zip(source.split(b'\n'))
        .filter(|(_, line)| !line.as_ref().is_ok_and(|line| line.trim_ascii().is_empty()));
    lines.map(|(number, line)| Ok((number, of_json(serde_json::from_slice(&line?).unwrap_or_default()))))
}

fn of_json(user: Value) -> Record {
    let Some(fields) = user.as_object() else { return Record::Unreadable("it is not one JSON object") };
    if fields.contains_key("countersign") {
        return Record::Ours(user);
    }
    let cell =
        |value: &Value| value.as_str().map_or_else(|| value.to_string(), |text| text.trim().to_owned());
    // Auth0 leaves the field out where an address was never verified.
    let unverified = ["emailverified", "phoneverified"].map(|name| (name.to_owned(), String::new()));
    Record::Cells(
        unverified.into_iter().chain(fields.iter().map(|(name, value)| (plain(name), cell(value)))).collect(),
    )
}
