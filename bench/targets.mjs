// What the project aims for. A ratio is the Node function's median over ours.
export const RATIOS = {
  "otp-verify": { cold: 12, cpu: 7, memory: 5 },
  "otp-request": { cold: 6, cpu: 4, memory: 4 },
};
export const VERIFY_COLD_AIM = 20;
export const ADDED_MS = 5;
export const LATENCY_MS = { verify: 15, queued: 20 };
export const DOLLARS_A_MILLION = 17;
export const PEAK_A_SECOND = 10_000;
