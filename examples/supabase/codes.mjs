import { createClient } from "@supabase/supabase-js";

/** A second client, beside your project's own. Countersign ignores its key. */
export function countersignCodes(url) {
  const { functions } = createClient(url, "unused", { auth: { persistSession: false } });

  async function invoke(name, body) {
    const { data, error } = await functions.invoke(name, { body });
    // A refusal's `code` and `message` are in the response that supabase-js keeps as `context`.
    if (error) throw error.context instanceof Response ? (await error.context.json()).error : error;
    return data;
  }

  return {
    request: (phone) => invoke("otp-request", { phone, context: "signup" }),
    verify: (challengeId, code) => invoke("otp-verify", { challengeId, code }),
  };
}
