use std::process::ExitCode;

use runtime::startup;

/// A call makes some 1,600 small allocations, most of them in the SDK, and glibc is slower at those.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    startup::run(async |runtime| api::serve(api::service(&runtime, otp_verify::routes(&runtime))).await).await
}
