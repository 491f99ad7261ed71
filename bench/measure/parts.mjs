// Whose work a sample is. The innermost frame that has an owner decides, so copying and allocating go to the caller.

const OWNERS = {
  "The AWS SDK": /\baws_(sdk|smithy|sigv4|runtime|types|credential)/,
  "TLS, and the root certificates": /\b(rustls|tokio_rustls|webpki)(_\w+)?::|countersign_runtime::tls::/,
  "HTTP, tokio, axum and Lambda's events": /\b(hyper|tokio|mio|axum|tower|lambda|aws_lambda)(_\w+)?::/,
  "Signing the proof": /\bjsonwebtoken::|keyring::(Signer|Keyring::sign)|EVP_DigestSign/,
  "Phone numbers": /\brlibphonenumber::/,
  "The message's template": /\bminijinja::|::phrases::/,
  "Our rules, items and log line": /\b(countersign_\w+|otp_request|otp_verify)::/,
};
const KERNEL = "The kernel: exec, page faults, sockets and waking";
const OTHER = "The loader, and stacks that could not be read";

export const PARTS = [...Object.keys(OWNERS), KERNEL, OTHER];

/** `frames` are the lines of one stack, innermost first. */
export function partOf(frames) {
  if (frames[0]?.includes("[kernel")) return KERNEL;
  for (const frame of frames) {
    // The type that a method belongs to, and not its trait or its type arguments. A C function has none.
    const subject = frame.match(/[\w:]+::\w+/)?.[0] ?? frame;
    const owner = Object.keys(OWNERS).find((name) => OWNERS[name].test(subject));
    if (owner) return owner;
  }
  return OTHER;
}
