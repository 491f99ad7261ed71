//! `countersign rotate-secret`: changes the root key in Secrets Manager, one step at a time.
//! An RSA key is changed along with it.

use std::collections::BTreeMap;

use aws_sdk_secretsmanager::Client;
use rules::rsa_key::RsaKey;
use runtime::environment::Environment;
use runtime::random;
use serde_json::json;

use crate::aws;
use crate::outcome::{Outcome, Report, Stop};

const CURRENT: &str = "OTP_SECRET";
const SECOND: &str = "OTP_SECRET_PREVIOUS";
const RSA: &str = "OTP_RSA_KEY";
const SECOND_RSA: &str = "OTP_RSA_KEY_PREVIOUS";
/// Two keys alone do not say which is the newer, and a second swap would bring the old one back.
const LAST_STEP: &str = "OTP_SECRET_ROTATION";

type Keys = BTreeMap<String, String>;

#[derive(clap::Args)]
pub struct Rotate {
    step: Step,
    /// The root secret's name or ARN. Of several, with commas between, the first that holds OTP_SECRET.
    #[arg(long, env = "OTP_SECRET_IDS", value_name = "ID")]
    secret_id: String,
}

#[derive(Clone, Copy, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "lowercase")]
enum Step {
    /// 1. Add a new key, which is accepted but not yet used.
    Stage,
    /// 2. Use the new key, and still accept the old one.
    Promote,
    /// 3. Drop the old key.
    Finish,
    /// After a leak: drop every key now for a new one. Open codes, proofs and access tokens stop working.
    Replace,
    /// Add the RSA key that accounts.token_algorithm = "RS256" needs. Later rotations change it too.
    #[serde(rename = "add-rsa")]
    AddRsa,
}

impl Rotate {
    pub async fn run(self, environment: &Environment) -> Outcome {
        let client = aws::secrets_manager(&aws::connect(environment)?);
        let (id, mut keys) = root_secret(&client, &self.secret_id).await?;
        let next = self.step.apply(&mut keys).map_err(Stop::refused)?;
        self.step.apply_to_rsa(&mut keys);
        let write = client.put_secret_value().secret_id(id).secret_string(json!(keys).to_string());
        aws::ask("secretsmanager:PutSecretValue", write.send()).await?;
        let next = format!("Restart the functions with {}. {next}", aws::HOW_TO_RESTART);
        Ok(Report::new(
            format!("Updated {id}.\n{next}"),
            json!({"secretId": id, "step": self.step, "next": next}),
        ))
    }
}

impl Step {
    /// Gives what to do next, or why this step is out of turn.
    fn apply(self, keys: &mut Keys) -> Result<&'static str, &'static str> {
        let last_step = keys.remove(LAST_STEP);
        let second = keys.remove(SECOND).filter(|key| !key.trim().is_empty());
        match (self, second, last_step.as_deref()) {
            (Self::AddRsa, Some(_), _) => Err("a rotation is under way; finish it first"),
            (Self::AddRsa, ..) if keys.contains_key(RSA) => {
                Err("there is an RSA key already; a rotation changes it")
            }
            (Self::AddRsa, ..) => {
                Ok("Wait five minutes for caches of the JWKS, then set accounts.token_algorithm.")
            }
            (Self::Replace, ..) => {
                keys.insert(CURRENT.to_owned(), random::secret());
                Ok("Until then they accept the old key, as does any backend that has cached the JWKS.")
            }
            (Self::Stage, None, _) => {
                keys.insert(SECOND.to_owned(), random::secret());
                keys.insert(LAST_STEP.to_owned(), "staged".to_owned());
                Ok("Wait five minutes for caches of the JWKS, then run `countersign rotate-secret promote`.")
            }
            (_, None, _) => Err("no rotation is under way; begin with `stage`"),
            (Self::Stage | Self::Finish, _, Some("staged")) => {
                Err("a new key is staged; `promote` comes next")
            }
            (Self::Stage | Self::Promote, _, Some("promoted")) => {
                Err("the new key is in use; `finish` comes next")
            }
            (Self::Stage, ..) => {
                Err("OTP_SECRET_PREVIOUS is set; `promote` if it is the new key, or `finish` if the old")
            }
            (Self::Promote, Some(new), _) => {
                let old = keys.insert(CURRENT.to_owned(), new).unwrap_or_default();
                keys.insert(SECOND.to_owned(), old);
                keys.insert(LAST_STEP.to_owned(), "promoted".to_owned());
                Ok(
                    "Once the old key's codes and tokens have expired, run `countersign rotate-secret finish`.",
                )
            }
            (Self::Finish, ..) => Ok("That ends the rotation."),
        }
    }

    fn apply_to_rsa(self, keys: &mut Keys) {
        let (current, second) = match (self, keys.remove(RSA), keys.remove(SECOND_RSA)) {
            (Self::AddRsa, ..) | (Self::Replace, Some(_), _) => (Some(RsaKey::generate()), None),
            (Self::Stage, Some(current), _) => (Some(current), Some(RsaKey::generate())),
            (Self::Promote, old, Some(new)) => (Some(new), old),
            (_, current, _) => (current, None),
        };
        keys.extend(current.map(|key| (RSA.to_owned(), key)));
        keys.extend(second.map(|key| (SECOND_RSA.to_owned(), key)));
    }
}

async fn root_secret<'a>(client: &Client, ids: &'a str) -> Result<(&'a str, Keys), Stop> {
    for id in ids.split(',').map(str::trim) {
        let keys = aws::read_secret(client, id).await?;
        let keys = keys.ok_or_else(|| Stop::refused(format!("{id} must be a JSON object of strings")))?;
        if keys.contains_key(CURRENT) {
            return Ok((id, keys));
        }
    }
    Err(Stop::refused(format!("{ids} holds no {CURRENT}; name the stack's root secret")))
}
