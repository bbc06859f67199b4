"use strict";

const { configs } = require("@eslint/js");

// The type checker knows the browser's names.
module.exports = [configs.recommended, { languageOptions: { sourceType: "script" }, rules: { "no-undef": "off" } }];
