//! Reads a file of users as people save it, one record at a time, telling its format from its content.

use std::io::{self, Cursor, Read};

use encoding_rs_io::DecodeReaderBytesBuilder;
use serde_json::{Map, Value};

use super::cells::{Cells, EMAIL, PHONE, is_target, plain};
use super::json_list::JsonList;
use super::lines::{self, TOO_LONG};
use super::sheet::Sheet;

/// The header is looked for in this many bytes, and this many rows.
const START: u64 = 64 * 1024;
const HEADER_WITHIN: usize = 30;
const DELIMITERS: [u8; 4] = *b",;\t|";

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
    if start.trim_ascii().is_empty() {
        return Err(io::Error::other("it is empty"));
    }
    let (layout, is_one_line) =
        (Layout::of(&start), !start.trim_ascii().iter().any(|it| b"\r\n".contains(it)));
    let all = Cursor::new(start).chain(decoded);
    Ok(match layout {
        Some(Layout::JsonLines) => Box::new(json_lines(all)),
        Some(Layout::JsonList { opening }) => {
            let objects = (1..).zip(JsonList::new(lines::with_line_feeds(all), opening)?);
            // In a list that is all on one line, a user's place says more than that line.
            Box::new(objects.map(move |(place, object)| {
                object.map(|(line, text)| (if is_one_line { place } else { line }, of_json(text)))
            }))
        }
        Some(Layout::Sheet { delimiter, rows_above, names }) => Box::new(
            Sheet::new(all, delimiter)
                .skip(rows_above + 1)
                .map(move |row| row.map(|(line, cells)| (line, of_row(&names, delimiter, cells)))),
        ),
        None => {
            return Err(io::Error::other(
                "it is not JSON, and has no header with a column such as Email or Phone within the limit of 30 rows and 64 KiB",
            ));
        }
    })
}

enum Layout {
    JsonLines,
    /// The objects follow this many bytes.
    JsonList {
        opening: usize,
    },
    Sheet {
        delimiter: u8,
        rows_above: usize,
        names: Vec<String>,
    },
}

impl Layout {
    fn of(start: &[u8]) -> Option<Self> {
        let text = start.trim_ascii_start();
        let first_line = text.split(|byte| b"\r\n".contains(byte)).next()?.trim_ascii();
        match (text.first()?, text[1..].trim_ascii_start().first()) {
            (b'[', Some(b'{' | b']')) => Some(Self::JsonList { opening: start.len() - text.len() + 1 }),
            (b'{', _) if let Some(opening) = list_of_users(start) => Some(Self::JsonList { opening }),
            (b'{', _) if first_line == b"{" => Some(Self::JsonList { opening: 0 }),
            (b'{', _) => Some(Self::JsonLines),
            _ => find_header(start).map(|(delimiter, rows_above, names)| Self::Sheet {
                delimiter,
                rows_above,
                names,
            }),
        }
    }
}

/// Where the list opens in `{"users": [`. Other fields may come first, unless they show that the object is itself a user.
fn list_of_users(start: &[u8]) -> Option<usize> {
    const FIELD: &[u8] = br#""users""#;
    let end = start.windows(FIELD.len()).position(|it| it.eq_ignore_ascii_case(FIELD))? + FIELD.len();
    let fields: Map<String, Value> = serde_json::from_slice(&[&start[..end], b":0}"].concat()).ok()?;
    let list = start[end..].trim_ascii_start().strip_prefix(b":")?.trim_ascii_start().strip_prefix(b"[")?;
    fields.keys().all(|name| !is_target(&plain(name))).then_some(start.len() - list.len())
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

/// Whether a column of addresses or phones has something like one.
fn has_target(names: &[String], cells: &[impl AsRef<str>]) -> bool {
    let is_like_one =
        |text: &str| text.contains('@') || text.matches(|c: char| c.is_ascii_digit()).count() > 6;
    names.iter().zip(cells).any(|(name, cell)| is_target(name) && is_like_one(cell.as_ref()))
}

fn of_row(names: &[String], delimiter: u8, cells: Result<Vec<String>, &'static str>) -> Record {
    let cells = match cells {
        Ok(cells) => without_marks(names, with_escaped_commas(names, cells)),
        Err(why) => return Record::Unreadable(why),
    };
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
    let cells = cells.into_iter().chain(std::iter::repeat(String::new()));
    Record::Cells(Cells(names.iter().cloned().zip(cells).collect()))
}

/// Cognito quotes nothing, and puts a backslash before a comma.
fn with_escaped_commas(names: &[String], cells: Vec<String>) -> Vec<String> {
    if !names.iter().any(|name| name == "cognitousername") {
        return cells;
    }
    let whole = cells.split_inclusive(|cell| !cell.ends_with('\\'));
    whole.map(|parts| parts.join(", ").replace("\\, ", ", ")).collect()
}

/// Auth0 puts an apostrophe before every text, so that no spreadsheet runs it. The address or the phone shows that.
fn without_marks(names: &[String], cells: Vec<String>) -> Vec<String> {
    let first_of = |columns: &[&str]| {
        names.iter().zip(&cells).find(|(name, cell)| columns.contains(&name.as_str()) && !cell.is_empty())
    };
    if !first_of(&EMAIL).or(first_of(&PHONE)).is_some_and(|(_, cell)| cell.starts_with('\'')) {
        return cells;
    }
    cells.iter().map(|cell| cell.strip_prefix('\'').unwrap_or(cell).to_owned()).collect()
}

fn json_lines<'a>(source: impl Read + 'a) -> impl Iterator<Item = io::Result<(u64, Record)>> + 'a {
    let filled =
        lines::read(source).filter(|line| !matches!(line, Ok((_, Some(text))) if text.trim().is_empty()));
    filled.map(|line| line.map(|(number, text)| (number, of_json(text.ok_or(TOO_LONG)))))
}

fn of_json(text: Result<String, &'static str>) -> Record {
    let user: Value = match text {
        Ok(text) => serde_json::from_str(&text).unwrap_or_default(),
        Err(why) => return Record::Unreadable(why),
    };
    let Some(fields) = user.as_object() else { return Record::Unreadable("it is not one JSON object") };
    if fields.contains_key("countersign") {
        return Record::Ours(user);
    }
    let cell =
        |value: &Value| value.as_str().map_or_else(|| value.to_string(), |text| text.trim().to_owned());
    let mut cells = Cells(fields.iter().map(|(name, value)| (plain(name), cell(value))).collect());
    // Auth0 leaves the field out where an address was never verified. Firebase holds no phone that was not.
    let is_firebases = cells.has("localid");
    cells.0.entry("emailverified".to_owned()).or_default();
    cells.0.entry("phoneverified".to_owned()).or_insert(is_firebases.to_string());
    Record::Cells(cells)
}
