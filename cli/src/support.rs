//! Support's look-ups and actions, over the admin routes.

use runtime::environment::Environment;
use serde_json::{Value, json};
use uuid::Uuid;

use crate::deployment::{Address, Deployment};
use crate::outcome::{Outcome, Report, Stop};
use crate::terminal;

const SUMMARY: [&str; 8] =
    ["challengeId", "target", "context", "status", "channel", "createdAt", "expiresAt", "attemptsRemaining"];

#[derive(clap::Args)]
pub struct Support {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    address: Address,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List recent challenges, or those of one target.
    Search {
        /// A phone number or an e-mail address, however it is written.
        target: Option<String>,
        /// Only those with this status, such as sent, verified or expired.
        #[arg(long)]
        status: Option<String>,
        /// Go on from where the last page ended.
        #[arg(long, allow_hyphen_values = true)]
        cursor: Option<String>,
    },
    /// Tell one challenge's story: requests, dispatches and attempts.
    Show {
        challenge_id: Uuid,
        /// Go on from where the last page ended.
        #[arg(long)]
        cursor: Option<String>,
    },
    /// Cancel a challenge, so that its code no longer works.
    Cancel { challenge_id: Uuid },
    /// Lift a target's lock and its suppression.
    Unlock { target: String },
    /// Erase a target's data, for good.
    Erase {
        target: String,
        /// Confirm it.
        #[arg(long, required = true)]
        yes: bool,
    },
    /// Find the account that has a phone number or an address.
    User {
        target: String,
        /// Go on from where the last page ended.
        #[arg(long)]
        cursor: Option<String>,
    },
    /// Stop an account from signing in.
    Disable { user_id: String },
    /// Let a disabled account sign in again.
    Enable { user_id: String },
    /// Turn an account's second factor off.
    ResetTwoFactor { user_id: String },
    /// Free a number that now belongs to someone else.
    RemovePhone { user_id: String },
    /// Remove all of an account's passkeys.
    RemovePasskeys { user_id: String },
    /// Unlink an account's Google, Apple and Telegram.
    RemoveIdentities { user_id: String },
}

impl Support {
    pub async fn run(self, environment: &Environment) -> Outcome {
        let bearer = format!("Bearer {}", environment.require("OTP_ADMIN_KEY")?);
        let admin = self.address.deployment()?.with_key("authorization", &bearer)?;
        match self.action {
            Action::Search { target, status, cursor } => {
                let filter = json!({"target": target, "status": status, "cursor": cursor});
                let page = admin.post(&["admin", "challenges", "search"], filter).await?;
                Ok(Report::new(listing(&page) + &more(&page), page))
            }
            Action::Show { challenge_id, cursor } => {
                let challenge = admin
                    .get_page(&["admin", "challenges", &challenge_id.to_string()], cursor.as_deref())
                    .await?;
                Ok(Report::new(story(&challenge) + &more(&challenge), challenge))
            }
            Action::User { target, cursor } => {
                let found = admin
                    .post(&["admin", "users", "search"], json!({"target": target, "cursor": cursor}))
                    .await?;
                if found["user"].is_null() {
                    return Err(Stop::refused("no account has that number or address"));
                }
                Ok(Report::new(account(&found) + &more(&found), found))
            }
            Action::Cancel { challenge_id } => {
                act(&admin, &["challenges", &challenge_id.to_string(), "cancel"], None, "Cancelled.").await
            }
            Action::Unlock { target } => act(&admin, &["targets", "unlock"], Some(target), "Unlocked.").await,
            Action::Erase { target, .. } => act(&admin, &["targets", "erase"], Some(target), "Erased.").await,
            Action::Disable { user_id } => {
                act(&admin, &["users", &user_id, "disable"], None, "Disabled.").await
            }
            Action::Enable { user_id } => act(&admin, &["users", &user_id, "enable"], None, "Enabled.").await,
            Action::ResetTwoFactor { user_id } => {
                act(&admin, &["users", &user_id, "reset-two-factor"], None, "The second factor is off.").await
            }
            Action::RemovePhone { user_id } => {
                act(&admin, &["users", &user_id, "remove-phone"], None, "Removed.").await
            }
            Action::RemovePasskeys { user_id } => {
                act(&admin, &["users", &user_id, "remove-passkeys"], None, "Removed.").await
            }
            Action::RemoveIdentities { user_id } => {
                act(&admin, &["users", &user_id, "remove-identities"], None, "Removed.").await
            }
        }
    }
}

async fn act(admin: &Deployment, path: &[&str], target: Option<String>, done: &str) -> Outcome {
    let reply = admin.post(&[&["admin"], path].concat(), json!({"target": target})).await?;
    Ok(Report::new(done, reply))
}

fn listing(page: &Value) -> String {
    match items(&page["challenges"]) {
        [] => "No challenges.\n".to_owned(),
        challenges => terminal::table(challenges, &SUMMARY),
    }
}

fn more(page: &Value) -> String {
    match &page["cursor"] {
        Value::Null => String::new(),
        cursor => format!("\nThere may be more: --cursor {}\n", terminal::cell(cursor)),
    }
}

fn story(challenge: &Value) -> String {
    const OF_A_CALLER: &[&str] = &["ip", "userAgent"];
    let kinds = [
        ("requests", "request", "result", OF_A_CALLER),
        ("dispatches", "dispatch", "status", &["provider", "channel", "messageId", "detail"]),
        ("attempts", "attempt", "result", OF_A_CALLER),
    ];
    let mut timeline = Vec::new();
    for (list, event, result, details) in kinds {
        for item in items(&challenge[list]) {
            let details: Value =
                details.iter().map(|name| item[name].clone()).filter(|value| !value.is_null()).collect();
            timeline
                .push(json!({"at": item["at"], "event": event, "result": item[result], "details": details}));
        }
    }
    timeline.sort_by(|a, b| a["at"].as_str().cmp(&b["at"].as_str()));
    let timeline = terminal::table(&timeline, &["at", "event", "result", "details"]);
    format!("{}\n{timeline}", terminal::fields(challenge, &SUMMARY))
}

fn account(found: &Value) -> String {
    let mut user = found["user"].as_object().cloned().unwrap_or_default();
    user.insert("disabled".to_owned(), found["disabled"].clone());
    let (user, audit) = (Value::Object(user), items(&found["audit"]));
    let mut text = terminal::fields(&user, &names(std::slice::from_ref(&user), "id"));
    if !audit.is_empty() {
        text += &format!("\n{}", terminal::table(audit, &names(audit, "at")));
    }
    text
}

/// Every field's name, with `first` in front.
fn names<'a>(objects: &'a [Value], first: &str) -> Vec<&'a str> {
    let mut names: Vec<&str> = objects
        .iter()
        .filter_map(Value::as_object)
        .flat_map(|object| object.keys())
        .map(String::as_str)
        .collect();
    names.sort_by_key(|name| (*name != first, *name));
    names.dedup();
    names
}

fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}
