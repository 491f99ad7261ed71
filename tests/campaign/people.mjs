// Whom a story is about. A third of the stories use phones, and a third of those share one country's budget.
import { BUDGET } from "./policy.mjs";

/** The field and the value that name one of a story's people. `role` is 0 or 1. */
export function target(story, role) {
  const serial = 2 * story + role;
  if (story % 3 !== 2) return { email: `person-${serial}@example.com` };
  if (story % 9 === 2) return { phone: `${BUDGET.callingCode}87${1_000_000 + serial}` };
  // Few ranges, so that stories contend for the pumping guard's counts.
  return { phone: `+447${100 + (story % 20)}${100_000 + serial}` };
}

/** Two stories share a network, so that they contend for its counters. */
export const network = (story) => `2001:db8:${(story >> 1).toString(16)}::1`;
export const crowdsNetwork = (story) => `2001:db8:${story.toString(16)}:ffff::1`;

/** Of a fixed width, so that a search for one person's finds nobody else's. */
export const ownersTargets = (story) => ({
  email: `owner-${100_000 + story}@example.com`,
  phone: `+447${400 + (story % 20)}${100_000 + story}`,
});

/** The next one is the story's too. */
export const chatId = (story) => 7_770_001_000_000 + 2 * story;
