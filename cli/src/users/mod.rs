//! `countersign users`: bringing accounts in from another system, and taking them out.

mod cells;
mod dates;
mod export;
mod import;
mod json_list;
mod lines;
mod metadata;
mod passwords;
mod protections;
mod records;
mod row;
mod sheet;

use std::path::PathBuf;
use std::sync::Arc;

use accounts::sign_in::Transfers;
use runtime::Runtime;
use runtime::clock::SystemClock;
use runtime::environment::Environment;

use crate::doctor::lambda::Lambda;
use crate::outcome::{Outcome, Stop};
use crate::{aws, config, doctor};

#[derive(clap::Args)]
pub struct Users {
    #[command(subcommand)]
    action: Action,
    /// The stack, whose `auth` function names the table and the secrets.
    #[arg(long, global = true, env = "OTP_STACK", value_name = "NAME")]
    stack: Option<String>,
    /// The DynamoDB table. [env: OTP_TABLE]
    #[arg(long, global = true)]
    table: Option<String>,
    /// Work on the `countersign dev` at this address.
    #[arg(long, global = true, value_name = "URL")]
    dev: Option<String>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Add the accounts in a file: an export of Supabase, Auth0, Clerk, Firebase, Cognito or ours, or a spreadsheet's CSV.
    Import {
        file: PathBuf,
        /// Check every row, and write nothing.
        #[arg(long)]
        dry_run: bool,
        /// A file with the project's password hash parameters, as Firebase's console shows them.
        #[arg(long, value_name = "FILE")]
        firebase_hash_config: Option<PathBuf>,
    },
    /// Write every account as a line of JSON, with its password hash and its authenticator app's secret.
    Export {
        /// It must not exist yet. By default, standard output.
        file: Option<PathBuf>,
    },
    /// Seal every authenticator app's secret under the current OTP_TOTP_KEY.
    Reseal,
}

impl Users {
    pub async fn run(self, shell: &Environment) -> Outcome {
        let runtime = self.connect(shell).await?;
        let transfers = Transfers::new(&runtime);
        transfers.page(None).await.map_err(|_| table_fault(&runtime))?;
        match self.action {
            Action::Import { file, dry_run, firebase_hash_config } => {
                import::run(&runtime, &transfers, &file, firebase_hash_config.as_deref(), dry_run).await
            }
            Action::Export { file } => export::run(&runtime, &transfers, file.as_deref()).await,
            Action::Reseal => export::reseal(&runtime, &transfers).await,
        }
    }

    async fn connect(&self, shell: &Environment) -> Result<Arc<Runtime>, Stop> {
        let mut environment = match &self.dev {
            Some(url) => doctor::of_dev_server(url).await?,
            None => shell.clone(),
        };
        if let Some(stack) = self.stack.as_deref().filter(|name| !name.is_empty() && self.dev.is_none()) {
            let function =
                Lambda::new(&aws::connect(&environment)?)?.function(&format!("{stack}-auth")).await?;
            for name in ["OTP_TABLE", "OTP_SECRET_IDS"] {
                environment.set(name, function.variable(name).unwrap_or_default());
            }
        }
        self.table.iter().for_each(|table| environment.set("OTP_TABLE", table));
        environment.get("OTP_TABLE").ok_or_else(|| Stop::usage("name the stack with --stack, the table with --table or OTP_TABLE, or a dev server with --dev"))?;
        aws::connect(&environment)?;
        // Nothing is signed or sent here.
        environment.set("OTP_SECRET", config::PLACEHOLDER);
        environment.set("OTP_ENV", "development");
        Ok(Runtime::start(environment, Arc::new(SystemClock)).await?)
    }
}

fn table_fault(runtime: &Runtime) -> Stop {
    Stop::unreachable(format!(
        "the table {} did not answer or refused; check its name, the region and your credentials, then run this again",
        runtime.table
    ))
}
