//! The metadata and the language that other services keep on a user.

use accounts::account::Account;
use accounts::metadata::Whose;
use rules::Error;
use rules::error::Problem;
use serde_json::Value;

use super::cells::Cells;

/// Supabase's, Auth0's and Firebase's names.
const APPS: [&str; 3] = ["rawappmetadata", "appmetadata", "customattributes"];
const USERS: [&str; 2] = ["rawusermetadata", "usermetadata"];
/// Supabase says here how the person signed in to Supabase.
const SUPABASES_OWN: [&str; 2] = ["provider", "providers"];

pub fn carry(cells: &Cells, account: &mut Account, notes: &mut Vec<String>) {
    let profile = &mut account.profile;
    profile.locale = cells.first(&["locale"]).and_then(runtime::languages::tag);
    let kinds = [
        ("app", Whose::App, &APPS[..], &mut profile.app_metadata),
        ("user", Whose::User, &USERS[..], &mut profile.user_metadata),
    ];
    for (name, whose, columns, metadata) in kinds {
        let Some(text) = cells.first(columns) else { continue };
        let why = match serde_json::from_str(text) {
            Ok(Value::Object(mut fields)) => {
                if matches!(whose, Whose::App) && cells.has(APPS[0]) {
                    fields.retain(|field, _| !SUPABASES_OWN.contains(&field.as_str()));
                }
                match metadata.patch(&fields, whose) {
                    Ok(()) => continue,
                    Err(Error::BadRequest { problem: Problem::TooManyBytes { limit }, .. }) => {
                        format!("has over {limit} bytes")
                    }
                    Err(_) => "is nested too deeply".to_owned(),
                }
            }
            _ => "is not a JSON object".to_owned(),
        };
        notes.push(format!("its {name} metadata {why}, and is not imported"));
    }
}
