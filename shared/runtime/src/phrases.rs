//! Templates by language: the built-in ones, and an operator's replacements.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use icu_locale::Locale;
use icu_plurals::{PluralCategory, PluralRules};
use minijinja::value::Kwargs;
use minijinja::{AutoEscape, Environment, ErrorKind, State, UndefinedBehavior, Value, context};

use crate::StartError;
use crate::languages::{ENGLISH, normalise, primary, ranked};
use crate::locales::Group;
use crate::settings::Settings;

/// One unit pays for a step or for 64 bytes, so this bounds a template's time and holds its memory to about 3 MB.
const FUEL: u64 = 50_000;
const RIGHT_TO_LEFT: [&str; 8] = ["ar", "ckb", "dv", "fa", "he", "ps", "ur", "yi"];

/// Template name → source.
type Templates = BTreeMap<String, String>;

/// One group of templates, such as `errors`. An operator replaces them under `[templates.<language>.<group>]`.
pub struct Phrases {
    /// By language, as TOML text. Each is parsed on its first use, so more languages slow no start.
    built_in: BTreeMap<&'static str, (&'static str, OnceLock<Templates>)>,
    replaced: BTreeMap<String, Templates>,
    app_name: String,
}

impl Phrases {
    /// `sample` has every variable that a template may use: each replacement is tried with it, so that a
    /// broken one stops start-up and not a person's sign-in.
    pub fn new(group: Group, settings: &Settings, sample: &Value) -> Result<Self, StartError> {
        let built_in = group.files.iter().map(|&(language, text)| (language, (text, OnceLock::new())));
        let group = group.name;
        let replaced = settings
            .templates
            .iter()
            .filter_map(|(language, groups)| Some((normalise(language), groups.get(group)?.clone())));
        let app_name = settings.app_name.clone();
        let phrases = Self { built_in: built_in.collect(), replaced: replaced.collect(), app_name };
        for (language, templates) in &phrases.replaced {
            for (name, source) in templates {
                phrases.check(language, name, source, sample).map_err(|reason| {
                    StartError::new(format!("templates.{language}.{group}.{name}"), reason)
                })?;
            }
        }
        Ok(phrases)
    }

    /// Uses the nearest language that has the template: `es-MX`, then `es`, then the next choice, then English.
    /// `locale` is one tag or a whole `Accept-Language` value.
    pub fn render(&self, locale: &str, name: &str, variables: &Value) -> String {
        for (language, source) in self.sources(locale, name) {
            match self.evaluate(language, name, source, variables) {
                Ok(text) => return text,
                Err(error) => crate::log::note_fault(format!("template {language}.{name}: {}", error.kind())),
            }
        }
        name.to_owned()
    }

    /// The language that `render` would use for `name`.
    pub fn language(&self, locale: &str, name: &str) -> String {
        self.sources(locale, name).next().map_or(ENGLISH, |(language, _)| language).to_owned()
    }

    /// The built-in languages.
    pub fn languages(&self) -> impl Iterator<Item = &str> {
        self.built_in.keys().copied()
    }

    /// Each template of this name that suits `locale`, with its language, the best first.
    fn sources(&self, locale: &str, name: &str) -> impl Iterator<Item = (&str, &str)> {
        let offered = self.replaced.keys().map(String::as_str).chain(self.built_in.keys().copied());
        ranked(locale, offered.collect()).flat_map(move |language| {
            let built_in = self.built_in(language);
            // What an operator wrote for `pt` comes before our `pt-br`.
            let replaced = [language]
                .into_iter()
                .chain(built_in.map(|_| primary(language)).filter(|it| *it != language));
            let replaced = replaced.filter_map(|language| Some((language, self.replaced.get(language)?)));
            let all = replaced.chain(built_in.map(|templates| (language, templates)));
            all.filter_map(move |(language, templates)| Some((language, templates.get(name)?.as_str())))
        })
    }

    /// The languages in which the operator has a template of this name.
    pub fn replaced_in(&self, name: &str) -> impl Iterator<Item = &str> {
        self.replaced
            .iter()
            .filter(move |(_, all)| all.contains_key(name))
            .map(|(language, _)| language.as_str())
    }

    fn built_in(&self, language: &str) -> Option<&Templates> {
        let (text, templates) = self.built_in.get(language)?;
        Some(templates.get_or_init(|| toml::from_str(text).expect("the built-in templates are TOML")))
    }

    fn check(&self, language: &str, name: &str, source: &str, sample: &Value) -> Result<(), String> {
        let names = self.built_in(ENGLISH).expect("English is built in");
        if !names.contains_key(name) {
            let known: Vec<&str> = names.keys().map(String::as_str).collect();
            return Err(format!("there is no such template; the names are {}", known.join(", ")));
        }
        let (environment, variables) = (environment(), self.with_common(language, sample));
        let template = environment.template_from_str(source).map_err(|error| error.to_string())?;
        // A notice's details are in no sample, but its built-in template names them.
        let built_in = environment.template_from_str(&names[name]).map_err(|error| error.to_string())?;
        let details = built_in.undeclared_variables(false);
        // Rendering alone would miss a name in a branch that the sample does not take.
        let is_known = |variable: &String| {
            variables.get_attr(variable).is_ok_and(|value| !value.is_undefined())
                || details.contains(variable)
                || environment.globals().any(|(global, _)| global == variable)
        };
        if let Some(unknown) =
            template.undeclared_variables(false).iter().find(|variable| !is_known(variable))
        {
            return Err(format!("uses `{unknown}`, which is not a variable of this template"));
        }
        self.evaluate(language, name, source, sample).map(drop).map_err(|error| error.to_string())
    }

    fn evaluate(
        &self,
        language: &str,
        name: &str,
        source: &str,
        variables: &Value,
    ) -> Result<String, minijinja::Error> {
        let text = environment().render_named_str(name, source, self.with_common(language, variables))?;
        let (text, most) = (text.trim(), most_characters(name));
        if text.chars().count() > most {
            let why = format!("it gives more than {most} characters");
            return Err(minijinja::Error::new(ErrorKind::InvalidOperation, why));
        }
        Ok(text.to_owned())
    }

    fn with_common(&self, language: &str, variables: &Value) -> Value {
        context! { ..variables.clone(), ..script(language), ..context! { app_name => self.app_name.as_str() } }
    }
}

/// The variables `language` and `direction`.
pub fn script(language: &str) -> Value {
    context! { language, direction => if RIGHT_TO_LEFT.contains(&primary(language)) { "rtl" } else { "ltr" } }
}

fn most_characters(name: &str) -> usize {
    match name {
        // No provider takes a longer text.
        "sms" | "sms_short" => 1600,
        "email_html" => 256_000,
        _ => 16_000,
    }
}

fn environment() -> &'static Environment<'static> {
    static ENVIRONMENT: OnceLock<Environment<'static>> = OnceLock::new();
    ENVIRONMENT.get_or_init(|| {
        let mut environment = Environment::new();
        // A debug error prints the variables, and one of them is the code.
        environment.set_debug(false);
        environment.set_fuel(Some(FUEL));
        environment.set_undefined_behavior(UndefinedBehavior::Strict);
        environment.set_auto_escape_callback(|name| {
            if name.ends_with("html") { AutoEscape::Html } else { AutoEscape::None }
        });
        environment.add_function("plural", plural);
        environment
    })
}

/// `plural(n, one="# try", other="# tries")`: picks by the language's CLDR rule, and puts the number for `#`.
fn plural(state: &State, count: u64, forms: Kwargs) -> Result<String, minijinja::Error> {
    let language = state.lookup("language").and_then(|value| value.as_str()?.parse::<Locale>().ok());
    let rules = language.and_then(|language| PluralRules::try_new_cardinal(language.into()).ok());
    let category = match rules.map(|rules| rules.category_for(count)) {
        Some(PluralCategory::Zero) => "zero",
        Some(PluralCategory::One) => "one",
        Some(PluralCategory::Two) => "two",
        Some(PluralCategory::Few) => "few",
        Some(PluralCategory::Many) => "many",
        Some(PluralCategory::Other) | None => "other",
    };
    let other: &str = forms.get("other")?;
    Ok(forms.get::<Option<&str>>(category)?.unwrap_or(other).replace('#', &count.to_string()))
}

/// A length of time as the variables `seconds`, `minutes` and `hours`, each rounded up.
pub fn duration(seconds: u32) -> Value {
    context! { seconds, minutes => seconds.div_ceil(60), hours => seconds.div_ceil(3600) }
}
