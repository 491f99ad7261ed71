//! `countersign doctor`: why a deployment's codes would not arrive. It only reads.

mod architecture;
mod aws_sms;
mod concurrency;
mod finding;
pub(crate) mod lambda;
mod origination;
mod providers;
mod secrets;
mod ses;
mod sns;
mod stack;
mod table;
mod telegram;

use std::sync::Arc;

use finding::{Check, Finding};
use lambda::Lambda;
use runtime::Runtime;
use runtime::clock::SystemClock;
use runtime::environment::Environment;

use crate::deployment::Deployment;
use crate::outcome::{Outcome, Stop};
use crate::terminal::cell;
use crate::{aws, config};

// `clap` does not read the variables behind most flags, because a stack's values come between the two.
#[derive(clap::Args)]
pub struct Doctor {
    /// The stack. Its functions are checked, and supply whatever the flags below do not.
    #[arg(long, env = "OTP_STACK", value_name = "NAME")]
    stack: Option<String>,
    /// The DynamoDB table. [env: OTP_TABLE]
    #[arg(long)]
    table: Option<String>,
    /// The secrets in Secrets Manager, with commas between. Without it, secrets come from the environment. [env: OTP_SECRET_IDS]
    #[arg(long, value_name = "IDS")]
    secret_ids: Option<String>,
    /// The settings file that was deployed. [env: OTP_CONFIG]
    #[arg(long, value_name = "FILE")]
    config: Option<String>,
    /// The sender of e-mail. [env: OTP_EMAIL_FROM]
    #[arg(long, value_name = "ADDRESS")]
    email_from: Option<String>,
    /// The deployment's address. [env: OTP_PUBLIC_URL]
    #[arg(long, value_name = "URL")]
    public_url: Option<String>,
    /// Examine the `countersign dev` at this address. Every other setting then comes from it.
    #[arg(long, value_name = "URL")]
    dev: Option<String>,
}

impl Doctor {
    pub async fn run(self, shell: &Environment) -> Outcome {
        let mut environment = match &self.dev {
            Some(url) => of_dev_server(url).await?,
            None => shell.clone(),
        };
        // With this set, OTP_TOTP_KEY is required. That is right only for a stack that has accounts.
        environment.set("OTP_STACK", "");
        let mut findings = Vec::new();
        if let Some(name) = self.stack() {
            stack::check_name(name)?;
            let lambda = Lambda::new(&aws::connect(&environment)?)?;
            match stack::load(&lambda, name, &mut environment).await {
                Ok(finding) => findings.push(finding),
                // Every other check would look at the wrong deployment, or at none.
                Err(finding) => return Ok(finding::report(&[finding])),
            }
            if self.config.is_none() && environment.get("OTP_CONFIG").is_none() {
                environment.set("OTP_CONFIG", stack::settings_file(&environment)?);
            }
            findings.extend(architecture::examine(&lambda, name).await);
            findings.push(concurrency::examine(&lambda).await);
        }
        if self.dev.is_none() {
            self.put_flags_in(&mut environment);
        }
        let table = environment.get("OTP_TABLE").ok_or_else(|| {
            Stop::usage("name the stack with --stack, or the table with --table or OTP_TABLE")
        })?;
        let aws = aws::connect(&environment)?;
        let of_table = table::examine(&aws, table).await;
        let aws_answers = !of_table.iter().all(Finding::had_no_reply);
        findings.extend(of_table);
        let secrets_were_read = secrets::load(&aws, &mut environment, &mut findings).await;
        // Nothing is hashed or signed here, and a bad root key should not hide every other finding.
        environment.set("OTP_SECRET", config::PLACEHOLDER);
        environment.set("OTP_SECRET_PREVIOUS", "");
        let runtime = Runtime::start(environment, Arc::new(SystemClock)).await?;

        findings.push(countries(&runtime));
        findings.extend(ses::examine(&runtime, aws_answers).await);
        findings.extend(sns::examine(&runtime).await);
        findings.extend(aws_sms::examine(&runtime).await);
        // Otherwise each of these would report a secret as missing that may well be there.
        if secrets_were_read {
            findings.push(start_up(&runtime));
            findings.extend(providers::examine(&runtime).await);
            findings.extend(telegram::examine(&runtime).await);
        }
        Ok(finding::report(&findings))
    }

    fn stack(&self) -> Option<&str> {
        self.stack.as_deref().filter(|name| !name.is_empty() && self.dev.is_none())
    }

    fn put_flags_in(&self, environment: &mut Environment) {
        for (name, value) in [
            ("OTP_TABLE", &self.table),
            ("OTP_SECRET_IDS", &self.secret_ids),
            ("OTP_CONFIG", &self.config),
            ("OTP_EMAIL_FROM", &self.email_from),
            ("OTP_PUBLIC_URL", &self.public_url),
        ] {
            if let Some(value) = value {
                environment.set(name, value);
            }
        }
    }
}

pub(crate) async fn of_dev_server(url: &str) -> Result<Environment, Stop> {
    let server = Deployment::at(url)?;
    if !server.is_local() {
        return Err(Stop::usage("--dev takes an address on this machine"));
    }
    let mut environment = Environment::default();
    for (name, value) in server.get(&["dev", "env"]).await?.as_object().into_iter().flatten() {
        environment.set(name, cell(value));
    }
    Ok(environment)
}

fn is_development(runtime: &Runtime) -> bool {
    runtime.environment.get("OTP_ENV") == Some("development")
}

fn countries(runtime: &Runtime) -> Finding {
    let check = Check("countries");
    match runtime.settings.allowed_countries.as_deref() {
        None if is_development(runtime) => check.ok("Development allows every country."),
        None => check.problem(
            "allowed_countries is not set, so every phone is refused.",
            "List the countries that you serve in the settings file, and name that file with --config.",
        ),
        Some([]) => check.warning(
            "No country is allowed, so only e-mail works.",
            "To serve phones, fill in allowed_countries.",
        ),
        Some(countries) => check.ok(format!("Phones in {} may be sent a code.", countries.join(", "))),
    }
}

fn start_up(runtime: &Arc<Runtime>) -> Finding {
    let check = Check("start-up");
    match config::start_functions(runtime) {
        Ok(()) => check.ok("The functions have the settings and secrets that they need to start."),
        Err(error) => {
            check.problem(format!("Functions that send will not start: {error}."), how_to_set(&error.name))
        }
    }
}

/// `name` is a secret, or a key of the settings file.
fn how_to_set(name: &str) -> String {
    match config::SECRETS.contains(&name) {
        true => format!("Set {name} in the providers' secret, and run {}.", aws::HOW_TO_RESTART),
        false => format!("Mend {name} in the settings file, and deploy."),
    }
}
