import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import tseslint from 'typescript-eslint';
import { importsPointDown } from './scripts/imports-point-down.js';

export default defineConfig(
  { ignores: ['dist', 'cdk.out', '.calve', '.stack', 'coverage'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  {
    files: ['**/*.js'],
    languageOptions: { globals: { console: 'readonly', process: 'readonly', URL: 'readonly' } },
  },
  {
    files: ['{lib,functions,examples,localstack,bench,scripts}/**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
  },
  {
    files: ['lib/**/*.ts'],
    plugins: { calve: { rules: { 'imports-point-down': importsPointDown } } },
    rules: { 'calve/imports-point-down': 'error' },
  },
  {
    rules: { eqeqeq: ['error', 'smart'], '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true }] },
  },
);
