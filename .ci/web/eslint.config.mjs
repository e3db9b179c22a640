import js from "@eslint/js";

export default [
  js.configs.recommended,
  { files: ["*.cjs"], languageOptions: { globals: { process: "readonly" } } },
  {
    files: ["assets/*.js"],
    languageOptions: { sourceType: "script" },
    rules: {
      // The scripts share one scope. tsc sees them together, and finds undefined names.
      "no-undef": "off",
      "no-restricted-properties": [
        "error",
        ...["innerHTML", "outerHTML", "insertAdjacentHTML"].map((property) => ({
          property,
          message: "Users' names must stay text.",
        })),
      ],
      curly: "error",
      eqeqeq: "error",
      "prefer-const": "error",
    },
  },
];
