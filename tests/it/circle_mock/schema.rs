//! The mock's replies against Circle's OpenAPI descriptions.

use serde_json::Value;

use crate::harness::text;

/// Where a value departs from an OpenAPI schema in its types, its required members or its statuses.
pub fn departure(spec: &Value, schema: &Value, value: &Value) -> Option<String> {
    if let Some(name) = schema["$ref"].as_str() {
        return departure(spec, spec.pointer(&name[1..]).unwrap(), value);
    }
    if let Some(choices) = schema["anyOf"].as_array().or(schema["oneOf"].as_array()) {
        return choices
            .iter()
            .map(|choice| departure(spec, choice, value))
            .collect::<Option<Vec<_>>>()
            .map(|all| all.join(" and "));
    }
    let fits = match schema["type"].as_str() {
        Some("string") => value.is_string(),
        Some("array") => value.is_array(),
        Some("object") => value.is_object(),
        Some("boolean") => value.is_boolean(),
        _ => true,
    };
    // The description shares an intent's schema with the request that makes one, and is behind on currencies.
    let required =
        schema["required"].as_array().into_iter().flatten().map(text).filter(|name| *name != "idempotencyKey");
    let is_checked = |name: &str| matches!(name, "status" | "type");
    let unlisted = |name: &str, member: &Value| {
        let schema = &schema["properties"][name];
        let schema = schema["$ref"].as_str().map_or(schema, |name| spec.pointer(&name[1..]).unwrap());
        schema["enum"].as_array().is_some_and(|listed| is_checked(name) && !listed.contains(member))
    };
    let mut members = value.as_object().into_iter().flatten();
    (!fits)
        .then(|| format!("{value} is no {}", schema["type"]))
        .or_else(|| {
            required.into_iter().find(|name| value.get(name).is_none()).map(|name| format!("{value} lacks {name}"))
        })
        .or_else(|| value.as_array()?.iter().find_map(|element| departure(spec, &schema["items"], element)))
        .or_else(|| {
            members.find_map(|(name, it)| {
                if unlisted(name, it) {
                    Some(format!("{name} is {it}"))
                } else {
                    departure(spec, &schema["properties"][name], it)
                }
            })
        })
}
