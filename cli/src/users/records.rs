//! Reads a file of users as people save it, one record at a time, telling its format from its content.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Cursor, Read};

use encoding_rs_io::DecodeReaderBytesBuilder;
use serde_json::Value;

use super::sheet::Sheet;

/// The header is looked for in this many bytes, and this many rows.
const START: u64 = 64 * 1024;
const HEADER_WITHIN: usize = 30;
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
        (_, Some((delimiter, place, names))) => Box::new(
            Sheet::new(all, delimiter)
                .skip(place + 1)
                .map(move |row| row.map(|(line, cells)| (line, of_row(&names, delimiter, cells)))),
        ),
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

/// The delimiter, how many rows come before the header, and its names.
fn find_header(start: &[u8]) -> Option<(u8, usize, Vec<String>)> {
    let mut candidates = Vec::new();
    for delimiter in DELIMITERS {
        let rows = Sheet::new(start, delimiter).map_while(Result::ok).take(HEADER_WITHIN);
        let rows: Vec<Vec<String>> = rows.map(|(_, cells)| cells.unwrap_or_default()).collect();
        for (place, cells) in rows.iter().enumerate() {
            let names: Vec<String> = cells.iter().map(|cell| plain(cell)).collect();
            // A title may itself say "Email", but no address stands under it.
            let is_above_a_user = rows.get(place + 1).is_some_and(|next| has_target(&names, next));
            let rank = (!is_above_a_user, cells.iter().filter(|cell| !cell.is_empty()).count() < 2, place);
            candidates.extend(
                names.iter().any(|name| is_target(name)).then_some((rank, (delimiter, place, names))),
            );
        }
    }
    candidates.into_iter().min_by_key(|(rank, _)| *rank).map(|(_, header)| header)
}

fn is_target(name: &str) -> bool {
    EMAIL.contains(&name) || PHONE.contains(&name)
}

/// Whether a column of addresses or phones has something like one.
fn has_target(names: &[String], cells: &[impl AsRef<str>]) -> bool {
    let is_like_one =
        |text: &str| text.contains('@') || text.matches(|c: char| c.is_ascii_digit()).count() > 6;
    names.iter().zip(cells).any(|(name, cell)| is_target(name) && is_like_one(cell.as_ref()))
}

fn of_row(names: &[String], delimiter: u8, cells: Option<Vec<String>>) -> Record {
    let Some(cells) = cells else { return Record::Unreadable("a quote opens in it and is not closed") };
    if cells.iter().skip(names.len()).any(|cell| !cell.is_empty()) {
        return Record::Unreadable("it has more cells than the header; a cell with a comma needs quotes");
    }
    let is_a_row = |line: &str| {
        let cells: Vec<&str> = line.split(char::from(delimiter)).collect();
        cells.len() == names.len() && has_target(names, &cells)
    };
    // Two stray quotes can pair up.
    if cells.iter().flat_map(|cell| cell.lines().skip(1)).any(is_a_row) {
        return Record::Unreadable(
            "its quotes enclose lines that look like other rows, and none of them was read",
        );
    }
    Record::Cells(
        names.iter().cloned().zip(cells.into_iter().chain(std::iter::repeat(String::new()))).collect(),
    )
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
