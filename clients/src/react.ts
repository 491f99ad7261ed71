"use client";

import { useEffect, useMemo, useRef, useSyncExternalStore } from "react";
import type { Captcha } from "./captcha.js";
import { Challenge, type ChallengeState, codeTransport, type Destination } from "./challenge.js";
import { Countersign, type Schemas } from "./client.js";

export { type Account, useAccount } from "./hooks/account.js";
export type { HookOptions } from "./hooks/calls.js";
export { type SignIn, type SignInOptions, useSignIn } from "./hooks/sign-in.js";

export interface OtpChallengeOptions {
  /** The API's address, if there is no `client`. */
  url?: string;
  /** Make it once, outside the component: a new one starts a new challenge. */
  client?: Countersign;
  /** Called when the service answers `OTP_CAPTCHA_REQUIRED`. The request then goes on with its token. */
  captcha?: Captcha;
}

export interface OtpChallenge extends ChallengeState<Destination, Schemas["CodeVerified"]> {
  request(to: Omit<Destination, "context">): Promise<boolean>;
  resend(changes?: Pick<Destination, "channel" | "turnstileToken">): Promise<boolean>;
  verify(code: string): Promise<Schemas["CodeVerified"] | undefined>;
  reset(): void;
}

const IDLE: ChallengeState<Destination, Schemas["CodeVerified"]> = { status: "idle", expiresIn: 0, resendIn: 0 };

/** A refusal goes in `error`; the functions do not reject with it. */
export function useOtpChallenge(context: string, { url, client, captcha }: OtpChallengeOptions = {}): OtpChallenge {
  // In a ref, so that a function which is written inline does not start a new challenge at each render.
  const latestCaptcha = useRef(captcha);
  useEffect(() => {
    latestCaptcha.current = captcha;
  });
  const [challenge, actions] = useMemo(() => {
    const challenge = new Challenge(
      codeTransport(client ?? new Countersign({ url }), async () => latestCaptcha.current?.()),
    );
    const request = (to: Omit<Destination, "context">): Promise<boolean> => challenge.request({ ...to, context });
    // Bound by hand, so that `onClick={resend}` does not pass the event on as changes.
    const resend: OtpChallenge["resend"] = ({ channel, turnstileToken } = {}) =>
      challenge.resend({ turnstileToken, ...(channel && { channel }) });
    return [challenge, { request, resend, verify: challenge.verify, reset: challenge.reset }] as const;
  }, [context, url, client]);
  return { ...useSyncExternalStore(challenge.subscribe, challenge.getState, () => IDLE), ...actions };
}
