//! Phone numbers, from any way of writing them to one E.164 spelling for each handset.

use rlibphonenumber::{ParseError, PhoneNumber, PhoneNumberFormat, PhoneNumberType, Region, ValidationError};
use serde::{Deserialize, Serialize};

use crate::error::TargetProblem;
use crate::typed;

/// What the numbering plan says of a phone number.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Line {
    /// ISO 3166-1, or `001` for a number of no country, such as a satellite phone's.
    pub country: String,
    pub kind: LineKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LineKind {
    /// Also where the plan does not tell mobiles from landlines, as in the US.
    Mobile,
    Landline,
    Voip,
    /// Premium rate, shared cost, toll free, personal, pager, voicemail and company numbers.
    Special,
}

const MAX_TYPED_LENGTH: usize = 100;

/// The regions that have a numbering plan. Asking the library would load all its metadata at every cold start.
const COUNTRIES: &str = "\
    AC AD AE AF AG AI AL AM AO AR AS AT AU AW AX AZ BA BB BD BE BF BG BH BI BJ BL BM BN BO BQ BR BS BT BW \
    BY BZ CA CC CD CF CG CH CI CK CL CM CN CO CR CU CV CW CX CY CZ DE DJ DK DM DO DZ EC EE EG EH ER ES ET \
    FI FJ FK FM FO FR GA GB GD GE GF GG GH GI GL GM GN GP GQ GR GT GU GW GY HK HN HR HT HU ID IE IL IM IN \
    IO IQ IR IS IT JE JM JO JP KE KG KH KI KM KN KP KR KW KY KZ LA LB LC LI LK LR LS LT LU LV LY MA MC MD \
    ME MF MG MH MK ML MM MN MO MP MQ MR MS MT MU MV MW MX MY MZ NA NC NE NF NG NI NL NO NP NR NU NZ OM PA \
    PE PF PG PH PK PL PM PR PS PT PW PY QA RE RO RS RU RW SA SB SC SD SE SG SH SI SJ SK SL SM SN SO SR SS \
    ST SV SX SY SZ TA TC TD TG TH TJ TK TL TM TN TO TR TT TV TW TZ UA UG US UY UZ VA VC VE VG VI VN VU WF \
    WS XK YE YT ZA ZM ZW";

pub fn is_country(code: &str) -> bool {
    COUNTRIES.split(' ').any(|country| country == code)
}

/// Loads the numbering plans, which the first `parse` would do otherwise. It takes some milliseconds.
pub fn load_plans() {
    std::sync::LazyLock::force(&rlibphonenumber::PHONE_NUMBER_UTIL);
}

/// Gives the E.164 form, the masked form, and what kind of line it is.
pub fn parse(typed: &str, default_region: Option<&str>) -> Result<(String, String, Line), TargetProblem> {
    let dialled = dialled(typed)?;
    let region = default_region.and_then(|code| Region::from_code(code).ok());
    let number = match (dialled.strip_prefix("00"), region) {
        // Most of the world writes 00 for +, but the region's own prefix (Australia's 0011) comes first.
        (Some(rest), Some(_)) => valid(&dialled, region).or_else(|_| valid(&format!("+{rest}"), None)),
        (Some(rest), None) => valid(&format!("+{rest}"), None),
        (None, None) if !dialled.starts_with('+') => Err(TargetProblem::NoCountryCode),
        (None, _) => valid(&dialled, region).or_else(|problem| as_dialled_there(&dialled).ok_or(problem)),
    }?;
    let kind = match number.get_type() {
        PhoneNumberType::Mobile | PhoneNumberType::FixedLineOrMobile => LineKind::Mobile,
        PhoneNumberType::FixedLine => LineKind::Landline,
        PhoneNumberType::VoIP => LineKind::Voip,
        _ => LineKind::Special,
    };
    let country =
        number.get_region_code().map_or("001".to_owned(), |region| region.as_region_str().to_string());
    Ok((number.to_string(), mask(&number), Line { country, kind }))
}

/// Only the digits and a leading `+`. Letters are refused: the library would turn them into keypad digits.
fn dialled(typed: &str) -> Result<String, TargetProblem> {
    if typed.chars().count() > MAX_TYPED_LENGTH {
        return Err(TargetProblem::NumberTooLong);
    }
    let text = typed::visible(typed).to_lowercase();
    let is_punctuation = |c: &char| typed::is_spacer(*c) || "()[]./·'’".contains(*c);
    let text = text.strip_prefix("tel:").unwrap_or(&text);
    let compact: String = text.chars().filter(|c| !is_punctuation(c)).map(typed::ascii_digit).collect();
    // In right-to-left text, people type the + last so that it shows on the left.
    let (plus, rest) = match compact.strip_prefix('+').or(compact.strip_suffix('+')) {
        Some(rest) => ("+", rest.strip_prefix("00").unwrap_or(rest)),
        None => ("", compact.as_str()),
    };
    let (digits, tail) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit()).unwrap_or(rest.len()));
    match tail {
        _ if digits.is_empty() => Err(TargetProblem::NotAPhone),
        "" => Ok(format!("{plus}{digits}")),
        _ if is_extension(tail) => Err(TargetProblem::Extension),
        _ => Err(TargetProblem::NotAPhone),
    }
}

fn is_extension(tail: &str) -> bool {
    const MARKERS: [&str; 11] =
        ["", "x", "ext", "extn", "extension", "extensión", "int", "anexo", "ramal", "poste", "доб"];
    let marker = tail.trim_end_matches('#').trim_end_matches(|c: char| c.is_ascii_digit());
    tail.contains(|c: char| c.is_ascii_digit())
        && MARKERS.contains(&marker.trim_matches([',', ';', '#', '~', '=', ':']))
}

fn valid(dialled: &str, region: Option<Region>) -> Result<PhoneNumber, TargetProblem> {
    let number = PhoneNumber::parse(dialled, region).map_err(|error| match error {
        ParseError::InvalidCountryCode => TargetProblem::UnknownCountryCode,
        ParseError::TooLongNsn => TargetProblem::NumberTooLong,
        // Only digits get this far, so "not a number" means too few of them.
        ParseError::NotANumber(_) | ParseError::TooShortAfterIdd | ParseError::TooShortNsn => {
            TargetProblem::NumberTooShort
        }
    })?;
    let number = current_spelling(&number).unwrap_or(number);
    if number.is_valid() {
        return Ok(number);
    }
    let as_mobile = rlibphonenumber::PHONE_NUMBER_UTIL
        .is_possible_number_for_type_with_reason(&number, PhoneNumberType::Mobile);
    Err(match as_mobile {
        Err(ValidationError::TooShort) | Ok(rlibphonenumber::NumberLengthType::IsPossibleLocalOnly) => {
            TargetProblem::NumberTooShort
        }
        Err(ValidationError::TooLong) => TargetProblem::NumberTooLong,
        _ => TargetProblem::NoSuchNumber,
    })
}

/// A country picker puts its code before whatever is typed, which may repeat it (`+44 447400…`) or dial abroad
/// (`+1 011 44…`). So what follows the code is read as it would be dialled in that country.
fn as_dialled_there(dialled: &str) -> Option<PhoneNumber> {
    (1..=3).find_map(|length| {
        let (code, rest) = dialled.strip_prefix('+')?.split_at_checked(length)?;
        let region = rlibphonenumber::PHONE_NUMBER_UTIL.get_region_for_country_code(code.parse().ok()?)?;
        valid(rest, Some(region)).ok()
    })
}

/// Some handsets answer to two numbers. Both must be one target, or each would get limits of its own.
fn current_spelling(number: &PhoneNumber) -> Option<PhoneNumber> {
    let national = number.get_national_significant_number();
    let respelled = match (number.country_code, national.len()) {
        // Mexico retired the mobile 1, and the 01, 044 and 045 dialled at home, in 2019.
        (52, 11..=13) => {
            ["1", "01", "044", "045"].iter().find_map(|old| national.strip_prefix(old))?.to_owned()
        }
        // Argentine mobiles take a 9 from abroad, which people leave out.
        (54, 10) => format!("9{national}"),
        // Brazilian mobiles gained a ninth digit.
        (55, 10) if national[2..].starts_with(['6', '7', '8', '9']) => {
            format!("{}9{}", &national[..2], &national[2..])
        }
        // Benin put 01 before every number in 2024.
        (229, 8) => format!("01{national}"),
        _ => return None,
    };
    PhoneNumber::parse(format!("+{}{respelled}", number.country_code), None)
        .ok()
        .filter(PhoneNumber::is_valid)
}

/// `+44 •••• ••3456`. A short number shows fewer than four digits, so that half stay hidden.
fn mask(number: &PhoneNumber) -> String {
    let pretty = number.format_as(PhoneNumberFormat::International);
    let prefix = format!("+{}", number.country_code);
    let national = &pretty[prefix.len()..];
    let digits = national.chars().filter(char::is_ascii_digit).count();
    let mut to_hide = digits - (digits / 2).min(4);
    let hide = |c: char| {
        if c.is_ascii_digit() && to_hide > 0 {
            to_hide -= 1;
            return '•';
        }
        c
    };
    prefix.chars().chain(national.chars().map(hide)).collect()
}
