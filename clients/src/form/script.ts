// The entry of `/countersign.js`. It has no exports, so that a script tag can load it with or without `type="module"`.
import { Countersign } from "../client.js";
import { CountersignForm } from "./element.js";

// A module has no `currentScript`.
const script = document.currentScript ?? document.querySelector('script[src*="/countersign.js"]');
if (script instanceof HTMLScriptElement && script.src)
  CountersignForm.defaultUrl = new URL(".", script.src).href.slice(0, -1);

Object.assign(globalThis, { Countersign });
if (!customElements.get("countersign-form")) customElements.define("countersign-form", CountersignForm);
