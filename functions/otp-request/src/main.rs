use std::process::ExitCode;

use rules::phone;
use runtime::startup;

/// As in otp-verify.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    // Beside the rest of start-up, which mostly waits for secrets and has a whole core, as a call does not.
    std::thread::spawn(phone::load_plans);
    startup::run(async |runtime| {
        let routes = otp_request::routes(&runtime, &delivery::Delivery::new(&runtime)?);
        api::serve(api::service(&runtime, routes)).await
    })
    .await
}
