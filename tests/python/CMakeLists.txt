# The Python package's fits, on this build's module. Python is not built with the sanitizers, so their library
# is loaded first, and with it libstdc++, whose exceptions it must see for Matplotlib.
set(environment PYTHONPATH=${PROJECT_BINARY_DIR}/python:${PROJECT_SOURCE_DIR}/tests/system MPLBACKEND=agg)
if(KALPHA_SANITIZE MATCHES address)
    execute_process(COMMAND ${CMAKE_C_COMPILER} -print-file-name=libasan.so
                    OUTPUT_VARIABLE libasan OUTPUT_STRIP_TRAILING_WHITESPACE)
    list(APPEND environment LD_PRELOAD=${libasan}:libstdc++.so.6 ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc)
endif()
add_test(NAME python_fit COMMAND ${Python3_EXECUTABLE} -m pytest -q --capture=sys ${CMAKE_CURRENT_SOURCE_DIR})
set_tests_properties(python_fit PROPERTIES ENVIRONMENT "${environment}")
