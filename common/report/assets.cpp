// The assembler pastes the page's files together. The Makefile says where Chart.js is.
#include "common/report/assets.hpp"

#ifndef MPAGER_CHART_JS
#define MPAGER_CHART_JS "/usr/share/javascript/chart.js/chart.min.js"
#endif

asm(R"(
  .pushsection .rodata
  .globl mpager_page_opening, mpager_page_closing
  .hidden mpager_page_opening, mpager_page_closing
mpager_page_opening:
  .incbin "common/report/assets/head.html"
  .ascii "<style>\n"
  .incbin "common/report/assets/page.css"
  .ascii "</style>\n</head>\n<body>\n<noscript>This report draws itself with JavaScript.</noscript>\n"
  .asciz "<script id=\"data\" type=\"application/json\">"
mpager_page_closing:
  .ascii "</script>\n<script>\n/*\n"
  .incbin "common/report/assets/chart-js-notice.txt"
  .ascii "*/\n"
  .incbin ")" MPAGER_CHART_JS R"("
  .ascii "\n</script>\n<script>\n"
  .incbin "common/report/assets/units.js"
  .incbin "common/report/assets/charts.js"
  .incbin "common/report/assets/page.js"
  .asciz "</script>\n</body>\n</html>\n"
  .popsection
)");
