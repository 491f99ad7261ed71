// Many people ask at once, and meet on a limit that they share. None of them verifies, which would give a send back.
import { BUDGET, SENDS_PER_INBOX, SENDS_PER_NETWORK } from "./policy.mjs";
import { together } from "./stories.mjs";

const PAST_THE_LIMIT = 6;
const IN_ONE_COUNTRY = 20;

/** `most` is how many of the crowd may be sent to. The country's budget has a rule of its own. */
function crowd({ cast, number, random }, { size, most, person }) {
  return together(size, (place) => {
    const { to, record, call } = cast(person(place));
    if (most) record.crowd = { number, most };
    return call("request", { ...to, context: random.pick(["signup", "queued"]) });
  });
}

export const CROWD_STORIES = {
  crowdsNetwork: (scene) =>
    crowd(scene, {
      size: SENDS_PER_NETWORK + PAST_THE_LIMIT,
      most: SENDS_PER_NETWORK,
      person: (place) => ({ email: `crowd-${scene.number}-${place}@example.com` }),
    }),

  crowdsInbox: (scene) =>
    crowd(scene, {
      size: SENDS_PER_INBOX + PAST_THE_LIMIT,
      most: SENDS_PER_INBOX,
      person: (place) => ({ email: `campaign.crowd${scene.number}+${place}@gmail.com` }),
    }),

  crowdsCountry: (scene) =>
    crowd(scene, {
      size: IN_ONE_COUNTRY,
      person: (place) => ({ phone: `${BUDGET.callingCode}86${1_000_000 + scene.number * IN_ONE_COUNTRY + place}` }),
    }),
};
