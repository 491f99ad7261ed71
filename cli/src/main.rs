use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use countersign::dev::{DevServer, Options};
use countersign::outcome::{self, Outcome, Report, Stop};
use countersign::{codes, config, doctor, openapi, prune, rotate, support, telegram, users};
use runtime::StartError;
use runtime::environment::Environment;
use serde_json::json;

/// One-time codes for phone numbers and e-mail addresses.
#[derive(Parser)]
#[command(
    version,
    after_help = "Exit codes: 0 done, 1 refused or problems found, 2 bad usage or settings, 3 could not reach."
)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Print the result, or the error, as JSON.
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Run the whole service on this machine, with an inbox in place of SMS and e-mail.
    Dev {
        /// 0 picks a free port.
        #[arg(long, default_value_t = 3000)]
        port: u16,
        /// The settings file. By default config/countersign.toml, if it is there.
        #[arg(long, env = "OTP_CONFIG", value_name = "FILE")]
        config: Option<PathBuf>,
        /// Keep the table and the generated secrets here. By default they live in memory.
        #[arg(long, value_name = "DIR")]
        data: Option<PathBuf>,
    },
    /// Write a commented settings file. One that exists is left alone.
    Init {
        #[arg(default_value = config::DEFAULT_PATH)]
        file: PathBuf,
    },
    /// Work with the settings file.
    #[command(subcommand)]
    Config(ConfigCommand),
    /// Find out why a deployment's codes would not arrive. Changes nothing.
    Doctor(doctor::Doctor),
    /// Ask a deployment to send a code. Sends OTP_API_KEY, if that is set.
    Request(codes::Request),
    /// Check a code against a deployment.
    Verify(codes::Verify),
    /// Look up challenges and accounts, and act on them. Needs OTP_ADMIN_KEY.
    Support(support::Support),
    /// Import accounts from a file, or export them. Works on the table directly.
    Users(users::Users),
    /// Change the root key in Secrets Manager. No key is ever printed.
    RotateSecret(rotate::Rotate),
    /// Drop expired items from the table that `dev --data` keeps.
    Prune {
        /// The folder that was given to `dev`.
        #[arg(long, value_name = "DIR")]
        data: PathBuf,
    },
    /// Set up the Telegram bot.
    #[command(subcommand)]
    Telegram(TelegramCommand),
    /// Print the OpenAPI document.
    Openapi,
}

#[derive(Subcommand)]
enum ConfigCommand {
    /// Check all that start-up checks, but for secrets. As for production, unless OTP_ENV says otherwise.
    Check {
        #[arg(env = "OTP_CONFIG", default_value = config::DEFAULT_PATH)]
        file: PathBuf,
    },
}

#[derive(Subcommand)]
enum TelegramCommand {
    /// Register the webhook and the commands. Needs TELEGRAM_BOT_TOKEN and TELEGRAM_WEBHOOK_SECRET.
    SetWebhook {
        /// The deployment's address.
        url: String,
    },
}

#[tokio::main]
async fn main() -> ExitCode {
    let Arguments { command, json } = Arguments::parse();
    let environment = Environment::from_process();
    let outcome = match command {
        Command::Dev { port, config, data } => match dev(port, config, data, json).await {
            Ok(()) => return ExitCode::SUCCESS,
            Err(error) => Err(error.into()),
        },
        Command::Init { file } => config::init(&file),
        Command::Config(ConfigCommand::Check { file }) => config::check(&file, &environment).await,
        Command::Doctor(doctor) => doctor.run(&environment).await,
        Command::Request(request) => request.run(&environment).await,
        Command::Verify(verify) => verify.run().await,
        Command::Support(support) => support.run(&environment).await,
        Command::Users(users) => users.run(&environment).await,
        Command::RotateSecret(rotate) => rotate.run(&environment).await,
        Command::Prune { data } => prune::prune(&data),
        Command::Telegram(TelegramCommand::SetWebhook { url }) => telegram::set_webhook(&environment, &url)
            .await
            .map(|url| Report::new(format!("Telegram now calls {url}"), json!({"url": url}))),
        Command::Openapi => openapi_document(),
    };
    outcome::print(outcome, json)
}

fn openapi_document() -> Outcome {
    let document = openapi::document();
    let json = serde_json::from_str(&document).map_err(Stop::refused)?;
    Ok(Report::new(document, json))
}

async fn dev(
    port: u16,
    config: Option<PathBuf>,
    data: Option<PathBuf>,
    as_json: bool,
) -> Result<(), StartError> {
    runtime::log::init(std::io::stderr);
    let environment = countersign::dev::inheritable(&Environment::from_process());
    let config = config.or_else(|| Some(PathBuf::from(config::DEFAULT_PATH)).filter(|path| path.is_file()));
    let settings = config.as_ref().map_or("the defaults".to_owned(), |path| path.display().to_string());
    let server = DevServer::start(Options {
        port,
        config,
        data,
        environment,
        frozen_at: None,
        print: !as_json,
        run_worker: true,
    })
    .await?;
    let url = &server.url;
    if as_json {
        println!("{}", json!({"url": url, "tableUrl": server.table_url}));
    } else {
        println!(
            "Countersign is running at {url}\nSettings: {settings}\nOpen it in a browser, or ask for a code here. Messages are printed below.\n\n  \
         curl {url}/functions/v1/otp-request -H 'content-type: application/json' \
         -d '{{\"phone\":\"+44 7400 123456\",\"context\":\"signup\"}}'\n"
        );
    }
    tokio::signal::ctrl_c().await.map_err(|error| StartError::new("signals", error))
}
