// What is measured, and under which assumptions.
export const OURS = ["otp-verify", "otp-request"];
export const ADDED_MS = 5;
export const PEAK_A_SECOND = 10_000;
