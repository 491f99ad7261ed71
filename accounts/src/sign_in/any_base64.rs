//! Base64 as others write it: in either alphabet, and with or without padding.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine as _};

pub fn decode(text: &str) -> Option<Vec<u8>> {
    BASE64_URL_SAFE_NO_PAD.decode(text.trim_end_matches('=').replace('+', "-").replace('/', "_")).ok()
}
