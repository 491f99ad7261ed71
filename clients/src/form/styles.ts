export const STYLES = `
:host{display:block;max-width:26rem;color-scheme:var(--countersign-color-scheme,light dark);
--accent:var(--countersign-accent,light-dark(#3346c9,#a5b0ff));--line:var(--countersign-border,light-dark(#7b8296,#7f879c));
--bad:var(--countersign-error,light-dark(#b3201b,#ff9d96));--warn:var(--countersign-warning,light-dark(#8a4b00,#ffc766));
--link:var(--countersign-link,var(--accent));--muted:light-dark(#505769,#b4bacb);--radius:var(--countersign-radius,.6rem)}
:host([hidden]),[hidden],p:empty:not([role]),button:empty{display:none!important}
*{box-sizing:border-box}
form{display:flex;flex-direction:column;gap:.9rem;padding:var(--countersign-padding,1.25rem);border-radius:var(--radius);
background:var(--countersign-background,light-dark(#fff,#1b1e28));color:var(--countersign-text,light-dark(#171b26,#eef0f6));
font:1rem/1.45 var(--countersign-font,system-ui,sans-serif);overflow-wrap:anywhere}
h2,h3,p,ul{margin:0}h3{font-size:1.05rem}h2{font-size:1.35rem;line-height:1.25;outline:0}
p[role]:empty,.spoken{position:absolute;width:1px;height:1px;overflow:hidden;clip-path:inset(50%)}
label{display:grid;gap:.35rem;font-weight:600;font-size:.92rem}label[for]{margin-bottom:-.55rem}
input,select,button{font:inherit;color:inherit}
[part~=input],[part~=box]{border:1px solid var(--line);border-radius:var(--radius);background:none}
[part~=input]{width:100%;min-height:2.9rem;padding:0 .8rem;font-size:1rem;font-weight:400}
.picker{display:grid;gap:.9rem}option{background:Canvas;color:CanvasText}
:focus-visible:not(h2,#code),[part=code]:focus-within [part~=current]{outline:2px solid var(--link);outline-offset:2px}
[aria-invalid=true],[part=code]:has([aria-invalid=true]) span{border-color:var(--bad)}
[part=code]{position:relative;display:flex;gap:min(.5rem,1.5vw)}
[part~=box]{flex:1;min-width:0;height:3.3rem;display:grid;place-items:center;font:600 1.5rem ui-monospace,monospace}
#code{position:absolute;inset:0;width:100%;border:0;outline:0;background:none;opacity:0;font-size:1rem}
button{min-height:2.9rem;border:1px solid transparent;border-radius:var(--radius);cursor:pointer;font-weight:600}
[part~=button]{width:100%;background:var(--accent);color:var(--countersign-on-accent,light-dark(#fff,#12152a))}
[part=link]{min-height:2rem;padding:0;background:none;color:var(--link);font-size:.92rem;font-weight:500;text-decoration:underline;text-underline-offset:.2em}
button:disabled{background:none;color:var(--muted);text-decoration:none;cursor:default}
[part~=danger]{background:var(--bad)}
[part=waiting]:not(:empty){position:sticky;bottom:0;display:flex;align-items:center;justify-content:center;gap:.6rem;padding:.5rem;background:inherit}
[part=waiting]:not(:empty):before{content:"";width:1rem;height:1rem;border:2px solid var(--accent);border-top-color:#0000;border-radius:50%;animation:spin 1s linear infinite}
@media (prefers-reduced-motion:no-preference){@keyframes spin{to{rotate:1turn}}}
form:has([part=waiting]:not(:empty)),form:has([part=waiting]:not(:empty)) button{cursor:progress}
::slotted([slot=identity]){width:100%;min-height:40px}
[part=error],[part=note]{scroll-margin:2rem}
[part=links]{display:flex;flex-wrap:wrap;justify-content:space-between;gap:.2rem 1rem}
[part~=lead],[part~=timer]{color:var(--muted)}
[part~=timer],[part=link]{font-size:.92rem;font-variant-numeric:tabular-nums}
[part~=soon]{color:var(--warn);font-weight:600}
[part~=urgent],[part~=expired],[part=error]{color:var(--bad);font-weight:600}
[part=note],[part~=success]{color:light-dark(#13683a,#7fdca4);font-weight:600}
[part=secondary]{padding:.4rem .8rem;border-color:var(--line);background:none;color:var(--link)}
[part~=remember]{display:flex;align-items:center;gap:.6rem;font-weight:400}
[type=checkbox]{flex:none;width:1.5rem;height:1.5rem;margin:0;accent-color:var(--accent)}
[part=qr]{align-self:center;width:14rem;max-width:100%;image-rendering:pixelated}
[part=secret]{padding:.6rem;border:1px solid var(--line);border-radius:var(--radius);list-style:none;text-align:center;font:.9rem/1.7 ui-monospace,monospace}
a[part=link]{align-self:center;align-content:center}
[part=section]{display:grid;gap:.5rem;justify-items:start;padding-top:.9rem;border-top:1px solid var(--line)}
[part=row],[part=actions]{display:flex;flex-wrap:wrap;align-items:center;gap:0 1rem}
[part=row]{width:100%}[part=row]>:first-child{flex:1 1 12rem}[part=link]{min-width:1.5rem}[part=section] button,[part=links] button{text-align:start}[part=row] p{font-size:.92rem}
[part=banner]{padding:.5rem .8rem;border:1px dashed var(--warn);border-radius:var(--radius);color:var(--warn)}
`;
