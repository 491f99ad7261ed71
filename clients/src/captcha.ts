import { hasCode } from "./errors.js";

/** Gives a fresh Turnstile token, if it can. */
export type Captcha = () => Promise<string | undefined>;

/** Makes a call, and once more with a token if the service asks for one. */
export async function withCaptcha<T>(call: (turnstileToken?: string) => Promise<T>, captcha?: Captcha): Promise<T> {
  try {
    return await call();
  } catch (error) {
    const token = hasCode(error, "OTP_CAPTCHA_REQUIRED") && (await captcha?.());
    if (!token) throw error;
    return call(token);
  }
}
