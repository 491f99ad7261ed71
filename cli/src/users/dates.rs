//! The day in a cell, as databases, services and spreadsheets write it.

use rules::time::Timestamp;
use time::{Date, Month};

const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
/// A year of two digits below this is in the 2000s, as Excel has it.
const CENTURY_TURNS_AT: i32 = 30;

#[derive(Debug, PartialEq, Eq)]
pub enum Problem {
    /// Its day and its month could be either way round.
    Ambiguous,
    Unknown,
}

pub fn read(text: &str) -> Result<Timestamp, Problem> {
    // Auth0 passes MongoDB's wrapper on, so what is not a letter or a digit only separates.
    let text = text.to_ascii_lowercase().replace("$date", "");
    let parts: Vec<&str> =
        text.split(|c: char| !c.is_ascii_alphanumeric()).filter(|it| !it.is_empty()).collect();
    let days = match parts[..] {
        [seconds] if seconds.len() == 10 => return since_the_epoch(seconds, 1000),
        [milliseconds] if milliseconds.len() == 13 => return since_the_epoch(milliseconds, 1),
        [year, month, day, ..] if year.len() == 4 && year.parse::<u16>().is_ok() => {
            [date(year, month, day.split('t').next().unwrap_or_default()), None]
        }
        [first, second, year, ..] => [date(year, first, second), date(year, second, first)],
        _ => [None, None],
    };
    match days {
        [Some(one), Some(other)] if one != other => Err(Problem::Ambiguous),
        [Some(day), _] | [_, Some(day)] => Ok(Timestamp(day.midnight().assume_utc().unix_timestamp() * 1000)),
        [None, None] => Err(Problem::Unknown),
    }
}

fn since_the_epoch(count: &str, milliseconds_each: i64) -> Result<Timestamp, Problem> {
    count.parse().map(|count: i64| Timestamp(count * milliseconds_each)).map_err(|_| Problem::Unknown)
}

fn date(year: &str, month: &str, day: &str) -> Option<Date> {
    let year = match (year.len(), year.parse().ok()?) {
        (4, year) => year,
        (2, year) => year + if year < CENTURY_TURNS_AT { 2000 } else { 1900 },
        _ => return None,
    };
    let named = MONTHS.iter().zip(1..).find_map(|(name, number)| month.starts_with(name).then_some(number));
    let month = Month::try_from(named.or(month.parse::<u8>().ok())?).ok()?;
    Date::from_calendar_date(year, month, day.parse().ok()?).ok()
}
