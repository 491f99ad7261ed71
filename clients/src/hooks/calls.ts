import { useMemo, useRef, useState } from "react";
import { Countersign } from "../client.js";
import { type CountersignError, isCountersignError } from "../errors.js";

export interface HookOptions {
  /** The API's address, if there is no `client`. */
  url?: string;
  /** Make it once, outside the component. */
  client?: Countersign;
}

export interface CallState {
  busy: boolean;
  error?: CountersignError;
}

type Run = (work: () => Promise<unknown>) => Promise<boolean>;

/** One call at a time. `run` says whether it succeeded, and puts a refusal in the state. */
export function useCalls({ url, client }: HookOptions): [Countersign, CallState, Run] {
  const api = useMemo(() => client ?? new Countersign({ url }), [client, url]);
  const [state, setState] = useState<CallState>({ busy: false });
  const isBusy = useRef(false);
  const [run] = useState<Run>(() => async (work: () => Promise<unknown>) => {
    if (isBusy.current) return false;
    isBusy.current = true;
    setState({ busy: true });
    try {
      await work();
      setState({ busy: false });
      return true;
    } catch (error) {
      setState({ busy: false, error: isCountersignError(error) ? error : undefined });
      if (!isCountersignError(error)) throw error;
      return false;
    } finally {
      isBusy.current = false;
    }
  });
  return [api, state, run];
}
