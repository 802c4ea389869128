// The kernel as a program, for sanitizers and emulators. Its argument is the task. It reads the
// arrays of one call from its standard input, each as its type, rows, columns and numbers, and
// writes those that hold the results to its standard output.
#include <cstdio>

#include "kernel.cpp"

int main(int, char** arguments) {
  const Task task = Task(std::stoi(arguments[1]));
  std::vector<Array> arrays;
  std::vector<std::vector<char>> contents;
  for (int64_t shape[3]; std::fread(shape, sizeof shape, 1, stdin) == 1;) {
    auto& content = contents.emplace_back(shape[1] * shape[2] * (shape[0] == 'f' ? 4 : 8));
    if (!content.empty() && std::fread(content.data(), content.size(), 1, stdin) != 1) return 2;
    arrays.push_back({content.data(), shape[0], shape[1], shape[2], shape[2]});
  }
  if (const char* message = bffjax_call(task, arrays.data(), int64_t(arrays.size()), 3, nullptr)) {
    std::fputs(message, stderr);
    return 3;
  }
  for (const auto& content : std::span(contents).last(std::array{4, 13, 5}[task]))
    if (!content.empty()) std::fwrite(content.data(), content.size(), 1, stdout);
}
